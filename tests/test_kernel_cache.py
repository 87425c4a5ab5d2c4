"""The tests must never run a kernel that was compiled from older code."""

from kernel_cache import ROOT, kernel_sources, up_to_date_cache


def test_a_change_to_a_kernels_helper_starts_a_new_cache_and_other_changes_do_not(tmp_path):
    package = tmp_path / "src/qpfexplore"
    package.mkdir(parents=True)
    (package / "loops.py").write_text("from qpfexplore.compiled import kernel\nfrom qpfexplore.limits import WET\n")
    (package / "limits.py").write_text("WET = 0.254\n")
    first = up_to_date_cache(tmp_path)

    (package / "wording.py").write_text("TITLE = 'Rain'\n")
    assert up_to_date_cache(tmp_path) == first and first.is_dir()

    (package / "limits.py").write_text("WET = 0.1\n")
    assert up_to_date_cache(tmp_path) != first and not first.exists()


def test_every_file_with_a_kernel_is_watched():
    compiled = {file for file in (ROOT / "src").rglob("*.py") if "\n@kernel\n" in file.read_text(encoding="utf-8")}
    assert len(compiled) > 5 and compiled <= set(kernel_sources(ROOT / "src"))
