import gzip
import re

from builders import station_cases

from qpfexplore.app.file_picker import MAX_UPLOAD_BYTES, PIECE_BYTES, FilePicker, Receiver


def upload_form(visit, sample_app):
    visitor = visit(sample_app)
    visitor.choose("Data", "Upload a file…")
    return visitor


def test_upload_correct_and_go(visit, sample_app, tmp_path):
    table = station_cases(days=400, stations=80).to_dataframe().rename(columns={"obs": "bucket"})
    table.to_csv(tmp_path / "gauges.csv", sep=";", decimal=",")
    assert (tmp_path / "gauges.csv").stat().st_size > PIECE_BYTES
    visitor = upload_form(visit, sample_app)
    visitor.page.get_by_label("Your file").set_input_files(tmp_path / "gauges.csv")
    visitor.text("--var obs=")
    visitor.choose("Observation", "bucket")
    visitor.text(f"{table['bucket'].count():,} cases at 80 point")
    visitor.choose("Amounts are in", "inches")
    visitor.text(f"{table['bucket'].max() * 25.4:.4g}")
    visitor.press("Use this data")
    visitor.figure("Hit rate · Method 4")
    visitor.text("80 points")
    other = visit(visitor.page.url)
    other.text("not on this server")


def test_large_files_are_refused_and_the_page_lives_on(visit, sample_app, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(MAX_UPLOAD_BYTES + 1)
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(b"0" * 10**7) * 110)
    visitor = upload_form(visit, sample_app)
    visitor.page.get_by_label("Your file").set_input_files(tmp_path / "large.csv")
    visitor.text("over the limit of 200 MB")
    visitor.page.get_by_label("Your file").set_input_files(tmp_path / "packed.csv.gz")
    visitor.page.locator(".understood").get_by_text(re.compile("packed.csv.gz.*limit")).wait_for()
    visitor.choose("Data", "Innsbruck (real)")
    visitor.text("Station Innsbruck")


def test_a_link_cannot_name_a_file(visit, sample_app, tmp_path):
    station_cases().to_dataframe().to_csv(tmp_path / "private.csv")
    visitor = visit(f"{sample_app}?data={tmp_path / 'private.csv'}")
    visitor.text("not on this server")
    visitor.figure("Hit rate · Method 4 · synthetic")


def test_a_file_name_stays_in_its_folder_and_no_more_than_announced_is_kept():
    picker = FilePicker()
    receiver = Receiver(picker)
    picker.piece = {"name": "../../x.csv", "size": 2}
    picker.piece = {"offset": 0, "content": "YWJjZA=="}
    assert receiver.path.parent.name.startswith("qpfexplore-")
    assert receiver.path.read_bytes() == b"ab"
