import sqlite3
from contextlib import closing

import pandas as pd
from browser_tools import free_port, served

NAME = "=1+1<b>x</b>"


def answer(visitor, upper):
    for label, value in [("Lower (mm)", "0"), ("Upper (mm)", upper), ("< 0.254", "6"), ("0.254–2.54", "4")]:
        visitor.page.get_by_label(label, exact=True).fill(value)
    visitor.press("Submit (final)")
    visitor.text("Observed:")


def test_a_class_plays_through_a_killed_server(visit, tmp_path):
    book, port = tmp_path / "book.sqlite", free_port()
    with served("--score-book", book, port=port) as (address, process):
        teacher = visit(address + "?tab=contest")
        teacher.press("Make a contest for a class")
        link = teacher.page.locator(".invitation a").text_content()
        with closing(sqlite3.connect(book)) as raw:
            start, place = raw.execute("SELECT start, place FROM cases WHERE number = 1").fetchone()

        player, rival, received = visit("about:blank"), visit(link), []
        player.page.on(
            "websocket", lambda socket: socket.on("framereceived", lambda frame: received.append(str(frame)))
        )
        player.page.goto(link)
        player.type("Your name", NAME)
        player.text("case 1 of 15")
        rival.type("Your name", NAME.upper())
        rival.text("is taken")
        player.press("Submit (final)")
        player.text("Not accepted")
        assert not any(secret in "".join(received) for secret in (start, place, "Observed:"))
        answer(player, "2.5")
        assert place in "".join(received)
        teacher.page.locator(".standings").get_by_text(NAME).wait_for()

        seats = [each.page.url for each in (player, teacher)]
        for each in (player, teacher, rival):
            each.page.goto("about:blank")
        process.kill()
    with served("--score-book", book, port=port):
        player, teacher = map(visit, seats)
        player.text("case 2 of 15")
        with teacher.page.expect_download() as download:
            teacher.press("All entries (CSV)")
        entries = pd.read_csv(download.value.path()).query("automatic == 0")
        assert entries[["name", "upper", "tenths_1", "tenths_2"]].to_numpy().tolist() == [[f"'{NAME}", 2.5, 6, 4]]
        for each in (player, teacher):
            each.page.goto("about:blank")


def test_one_person_plays_with_no_set_up(visit, sample_app):
    player = visit(sample_app)
    player.press("Contest")
    player.press("Play alone")
    for number in (1, 2):
        player.text(f"case {number} of 15")
        answer(player, str(number))
        player.press("Next case")
    player.figure("Your intervals")
    player.page.locator(".standings").get_by_text("Climatology (method)").wait_for()
