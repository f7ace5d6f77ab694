import html
import json
import os
import shutil

import numpy as np
import polars as pl
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

import fastcal
from tests.cohorts import frames, small

MARKUP = "<script>document.title='run'</script>"


@pytest.fixture
def browser(unavailable):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        unavailable("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ["headless", "disable-gpu", "disable-background-networking", "disable-component-update"] + [
        "no-sandbox"
    ] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def test_the_report_works_offline_sorts_and_keeps_names_as_text(browser, tmp_path):
    values = small(samples=3)
    values[:, 0, 0] += 100 * np.array([0.1, 0.075, 0.1])
    values[0, 0, 50:110] = values[0, 1, 50:180] = np.nan
    tables = frames(values, samples=["<b>$x^", "s10", "s9"])
    result = fastcal.calibrate(
        {name: table.with_columns(pl.col("gene").replace("g00000", MARKUP)) for name, table in tables.items()}
    )
    comparison = result.compare("<b>$x^", "s10").with_columns(
        p_value=pl.when(gene=MARKUP).then(0).otherwise("p_value")
    )
    result.report(path := tmp_path / "report.html", comparison=comparison)
    browser.get(path.as_uri())

    def column(place):
        return [
            cell.text
            for cell in browser.find_elements(By.CSS_SELECTOR, f"#sample-table td:nth-child({place})")
        ]

    anchors = browser.find_element(By.XPATH, "//button[.='anchors']")
    anchors.click()
    assert (column(5), column(1)) == (["70", "140", "200"], ["s10", "<b>$x^", "s9"])
    anchors.click()
    assert column(5) == ["200", "140", "70"]
    assert browser.title == "fastcal report"
    assert browser.find_element(By.CSS_SELECTOR, "#comparison td").text == MARKUP
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth > 0)")
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride",
        {"width": 380, "height": 800, "deviceScaleFactor": 1, "mobile": False},
    )
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 380

    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requested = {
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in requested if not url.startswith("data:")} == {path.as_uri()}


def test_a_cohort_shows_its_most_unusual_samples_and_those_asked_for():
    values = small(samples=20)
    values[1, 13] *= 0.6
    names = fastcal.calibrate(frames(values)).figures(["s2"])
    assert {"parameters", "gene_sets", "fit/s2", "qq/s13"} <= set(names) and len(names) <= 14


def test_a_result_with_no_levels_still_gets_a_report():
    assert "have no levels" in fastcal.calibrate(frames(small(sizes=(5, 300)))).report()


@pytest.mark.parametrize("options", [{"model": "flexible"}, {"shared_errors": [("rnaseq", "other")]}])
def test_other_models_get_the_same_report(options):
    values = small(samples=1)
    other = values[2] + np.random.default_rng(1).normal(size=values[2].shape)
    result = fastcal.calibrate(frames([*values, other], ["qpcr", "microarray", "rnaseq", "other"]), **options)
    assert result.report().count("<img") == 6


def test_a_comparison_is_shown_with_its_sides_test_and_fdr(stored):
    page = html.unescape(stored.report(comparison=stored.compare("treated", "control", by="group", fdr=0.1)))
    assert "'treated' against 'control' in 'group', by the moderated test of groups, at FDR 0.1." in page


def test_a_comparison_of_another_result_is_refused():
    first, second = (fastcal.calibrate(frames(small(seed))) for seed in (0, 1))
    with pytest.raises(fastcal.InputError, match="another result"):
        second.report(comparison=first.compare("s0", "s1"))


def test_a_term_of_several_columns_lists_its_genes_without_a_volcano():
    names = [f"s{n}" for n in range(6)]
    sheet = pl.DataFrame({"column": names, "sample": names, "tissue": list("aabbcc")})
    result = fastcal.calibrate(frames(small(samples=6)), samples=sheet)
    page = html.unescape(result.report(comparison=result.regress("~ tissue", term="tissue")))
    assert "The effect of 'tissue', by a moderated regression, with the design '~ tissue'" in page
    assert "Top genes" in page and "log2 fold change" not in page
