"""The Import page asks where the command would refuse."""

from pathlib import Path

from streamlit.testing.v1 import AppTest

FILES = Path(__file__).parents[1] / "exchange" / "imports"


def page_with(name, content):
    def script():
        from eacop.app.web.pages import import_results

        import_results.render()

    page = AppTest.from_function(script, default_timeout=120).run()
    return page.file_uploader[0].set_value((name, content, "application/octet-stream")).run()


def preview(page):
    assert not page.exception
    return next((each.value for each in page.markdown if " runs of " in each.value), "")


def test_nothing_is_imported_until_a_sheet_is_chosen(workspace, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(workspace.home))
    page = page_with("book.xlsx", (FILES / "two_sheets.xlsx").read_bytes())
    assert (preview(page), len(page.button)) == ("", 0)
    assert preview(page.multiselect[0].select("PSO").run()).startswith("10 runs of 1 method")
    assert preview(page.multiselect[0].select("GA").run()).startswith("20 runs of 2 methods")


def test_a_question_is_put_and_its_answer_can_be_changed(workspace, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(workspace.home))
    page = page_with("runs.csv", b"problem,method,load,run,best\np,a,low,1,5\np,a,high,1,7\n")
    assert (preview(page), len(page.button)) == ("", 0)
    for answer, summary in [
        ("they are different problems or conditions", "2 runs of 1 method on 2 problems"),
        ("they are repeats, to be pooled", "2 runs of 1 method on 1 problem"),
    ]:
        assert preview(page.radio[0].set_value(answer).run()).startswith(summary)
