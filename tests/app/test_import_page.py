"""The Import page asks where the command would refuse."""

from pathlib import Path

FILES = Path(__file__).parents[1] / "exchange" / "imports"


def page_with(tab, name, content):
    page = tab("/import")
    [(label, _)] = page.controls("file_uploader")
    return page.upload(label, {name: content})


def test_nothing_is_imported_until_a_sheet_is_chosen(tab):
    page = page_with(tab, "book.xlsx", (FILES / "two_sheets.xlsx").read_bytes())
    assert " runs of " not in page.said("markdown")
    assert not page.app.button
    sheets = page.app.multiselect[0].label
    assert "10 runs of 1 method" in page.choose(sheets, "PSO").text
    assert "20 runs of 2 methods" in page.choose(sheets, "GA").text


def test_a_question_is_put_and_its_answer_can_be_changed(tab):
    page = page_with(tab, "runs.csv", b"problem,method,load,run,best\np,a,low,1,5\np,a,high,1,7\n")
    assert " runs of " not in page.said("markdown")
    assert not page.app.button
    for answer, summary in [
        ("they are different problems or conditions", "2 runs of 1 method on 2 problems"),
        ("they are repeats, to be pooled", "2 runs of 1 method on 1 problem"),
    ]:
        page.app.radio[0].set_value(answer)
        assert summary in page.draw().text


def test_a_table_with_its_own_column_names(tab, workspace):
    content = "Plant trials\nTask;Algorithm;Ausbeute\nplant;Müller;1,5\nplant;Schmidt;2,5\n".encode("cp1252")
    page = page_with(tab, "trials.csv", content)
    assert "no column that is recognisably the objective" in page.text
    assert "Müller leads" in page.choose("Objective column", "Ausbeute").text
    assert "Schmidt leads" in page.choose("The objective is", "Maximised").text
    with workspace.lock("coordinator").held(0):
        assert "Schmidt leads on plant" in page.press("Import").text
    assert page.address == "/compare?study=trials"
