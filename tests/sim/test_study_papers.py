from sim.study_papers import write_page


def test_the_page_is_written_with_its_figures(tmp_path):
    write_page(tmp_path, seeds=1)
    page = (tmp_path / "method" / "papers.md").read_text(encoding="utf-8")
    assert "we find T* = 10." in page and "They are 5, 9" in page and "nan" not in page
    assert all(f"(../img/{picture.name})" in page for picture in (tmp_path / "img").iterdir())
    assert page.count("(../img/") == len(list((tmp_path / "img").iterdir()))
