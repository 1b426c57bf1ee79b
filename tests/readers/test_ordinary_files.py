"""Files that working groups really have, and what a reader must not drop without a word."""

import io
import shutil
import zipfile

import numpy as np
import pytest
from xlsxwriter import Workbook

import fishstate as fs
from fishstate.data.summing import total_catch

from lowestoft_sample import FILES, write
from support import EXAMPLES, cli, shared

pytestmark = pytest.mark.quick
TUNA = ("--natural-mortality", "0.6", "--rho", "1", "--variance-ratio", "0.01")


def config(tmp_path, stock, added):
    (tmp_path / "model.cfg").write_text(f"$fbarRange\n2 4\n{added}", encoding="utf-8")
    return fs.read_sam_config(tmp_path / "model.cfg", stock)


@pytest.mark.parametrize("name", ["blue_whiting_2025", "coastal_cod_2021"])
def test_real_configurations_are_read(name):
    folder = shared(f"data/sam/{name}")
    model = fs.read_sam_config(folder / "model.cfg", fs.read_stock(folder))
    assert model.data_as_given and model.f_states and not model.unknown_keys


def test_the_newest_keys_are_harmless_at_their_defaults(tmp_path):
    text = shared("faults/sam_0_12_4.cfg").read_text(encoding="utf-8")
    newer = text[text.index("$fixVarToWeight") :]
    stock = fs.read_stock(EXAMPLES / "simulated_stock")
    assert config(tmp_path, stock, newer) == config(tmp_path, stock, "")


def test_every_unsupported_option_is_named_in_one_message(tmp_path):
    added = '$corFlag\n5\n$initState\n1\n$keyLogFmu\n0 -1\n$obsCorStruct\n"XY" "ID" "ID"\n$novel\n2'
    with pytest.raises(fs.InputError) as error:
        config(tmp_path, fs.read_stock(EXAMPLES / "simulated_stock"), added)
    for key in ("corFlag (5)", "initState (1)", "keyLogFmu (0)", "obsCorStruct (XY)", "novel (2)"):
        assert f"${key}" in str(error.value)


def test_a_misspelt_key_is_named_in_the_run(tmp_path):
    stock = fs.read_stock(EXAMPLES / "simulated_stock")
    fit = fs.fit(stock, config(tmp_path, stock, "$corflag\n0"))
    assert any("$corflag" in message for message in fit.warnings)


def test_numbered_catch_files_are_fleets():
    two, one = (fs.read_stock(shared(p)) for p in ("faults/two_catch_files", "data/stocks/cod"))
    assert [fleet.name for fleet in two.catch] == ["cn_00001", "cn_00002"]
    np.testing.assert_allclose(total_catch(two).at_age.values, one.catch[0].at_age.values, 1e-5)


def test_the_user_names_the_file_for_any_table(tmp_path):
    files = {name.replace("cn", "ln"): text for name, text in FILES.items()}
    files["dn.dat"] = FILES["cn.dat"].replace("10 20 30", "1 2 3")
    files["old_mo.dat"], files["new_mo.dat"] = (
        files.pop("mo.dat"),
        FILES["mo.dat"].replace("0.5", "1"),
    )
    folder = write(tmp_path / "stock", files)
    assert "--files maturity=new_mo.dat" in cli("inspect", folder).err
    assert (
        "--files catch=ln.dat,dn.dat" in cli("inspect", folder, "--files=maturity=new_mo.dat").err
    )
    flags = ("--files", "maturity=new_mo.dat", "--files", "catch=ln.dat,dn.dat")
    assert cli("convert", folder, tmp_path / "csv", *flags).status == 0
    stock = fs.read_stock(tmp_path / "csv")
    np.testing.assert_array_equal(total_catch(stock).at_age.values[0], [11, 22, 33])
    np.testing.assert_array_equal(stock.maturity.values[0], [0, 1, 1])
    with pytest.raises(fs.InputError, match="Did you mean 'maturity'"):
        fs.read_stock(folder, files={"maturty": "new_mo.dat"})


def test_a_csv_folder_takes_named_files_too(tmp_path):
    stock = fs.read_stock(EXAMPLES / "simulated_stock")
    fs.write_stock(stock, tmp_path)
    (tmp_path / "maturity.csv").rename(tmp_path / "ogive 2024.csv")
    model = fs.StateSpace(files={"maturity": "ogive 2024.csv"})
    assert fs.fit(tmp_path, model).data.maturity == stock.maturity
    with pytest.raises(fs.InputError, match="unknown table 'ogive'"):
        fs.read_stock(
            tmp_path, files={"maturity": "ogive 2024.csv", "ogive": "f_before_spawning.csv"}
        )


def test_r_code_and_unused_discards_are_named(tmp_path):
    files = FILES | {"cn.dat": FILES["cn.dat"] + "#' @weight\n#' 1\n", "dn.dat": FILES["cn.dat"]}
    stock = fs.read_stock(write(tmp_path / "stock", files))
    assert any("cn.dat" in note and "@weight" in note for note in stock.notes)
    for words in ("SAM weighs the observations in cn.dat", "dn.dat looks like discards"):
        assert any(words in message for message in stock.warnings)


@pytest.mark.parametrize("units", [",t,kg/day", "yr,(t),[kg/day]"])
def test_a_row_of_units_and_the_case_of_their_names(tmp_path, units):
    _, *rows = (EXAMPLES / "yellowfin.csv").read_text(encoding="utf-8").splitlines()
    rows = [",".join(np.array(row.split(","))[[0, 1, -1]]) for row in rows]
    (tmp_path / "a.csv").write_text("\n".join(["Year,Catch,CPUE", units, *rows]), encoding="utf-8")
    data = fs.read_series(tmp_path / "a.csv")
    assert data.units == {"biomass": "t", "CPUE": "kg/day"} and len(data.years) == len(rows)
    model = fs.DelayDifference(natural_mortality=0.6, rho=1, units={"cpue": "lb"})
    assert fs.fit(data, model).data.units["CPUE"] == "lb"


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Камчатка"), ("gbk", "黄海")])
def test_a_guessed_encoding_is_said_and_can_be_named(tmp_path, encoding, name):
    rows = "".join(f"{k},{name},{k % 4}\n" for k in range(1, 9))
    (path := tmp_path / "counts.csv").write_bytes(f"period,region,count\n{rows}".encode(encoding))
    assert "was guessed" in cli("recoveries", path).err
    named = cli("recoveries", path, "--encoding", encoding, "--json")
    assert named.json["rows"][0]["region"] == name and "was guessed" not in named.err
    assert "not in utf-8" in cli("recoveries", path, "--encoding", "utf-8").err
    assert "not the name of one" in cli("recoveries", path, "--encoding", "rot13").err


def test_error_cells_are_named():
    done = cli("fit", "delay-difference", shared("faults/error_cells.xlsx"), *TUNA)
    assert done.status == 2 and "'#REF!'" in done.err and "Nor are those on line" in done.err


def workbook(result):
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["year", "catch", "cpue"], [2000, 5, 1], [2001, 6, 2]]):
            sheet.write_row(row, 0, cells)
        sheet.write_formula(2, 2, "=1/0", None, result)
    return buffer.getvalue()


@pytest.mark.parametrize(("result", "words"), [("#DIV/0!", "#DIV/0!"), ("", "with no result")])
def test_a_formula_without_a_number_is_no_gap(tmp_path, result, words):
    (tmp_path / "a.xlsx").write_bytes(workbook(result))
    with pytest.raises(fs.InputError, match=f"line 3, column 'cpue': found .*{words}"):
        fs.read_series(tmp_path / "a.xlsx")
    (tmp_path / "a.xlsx").write_bytes(workbook("#N/A"))
    assert np.isnan(fs.read_series(tmp_path / "a.xlsx").indices.values[1, 0])


def test_an_error_cell_in_an_open_document_sheet(tmp_path):
    def row(*cells):
        tags = (f"<table:table-cell {a}><text:p>{t}</text:p></table:table-cell>" for a, t in cells)
        return f"<table:table-row>{''.join(tags)}</table:table-row>"

    def number(value):
        return f'office:value-type="float" office:value="{value}"', value

    text = 'office:value-type="string"'
    error = f'{text} office:string-value="" calcext:value-type="error"', "#REF!"
    rows = row((text, "year"), (text, "catch"), (text, "cpue"))
    rows += row(*map(number, (2000, 5, 1))) + row(number(2001), number(6), error)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<d><table:table table:name="s">{rows}</table:table></d>')
    with pytest.raises(fs.InputError, match="line 3, column 'cpue': found '#REF!'"):
        fs.read_series(tmp_path / "a.ods")


@pytest.mark.parametrize("name", ["state-space", "catch-at-age", "kalman-em"])
def test_a_prior_on_catchability_in_the_data_reaches_every_model(name):
    stock = fs.read_stock(shared("data/asap/butterfish.dat"))
    done = cli("settings", name, shared("data/asap/butterfish.dat"))
    (line,) = (line for line in done.out.splitlines() if line.startswith("priors"))
    assert "catchability[nefsc-fall-offshore" in line and "[0.15, 0.00999" in line
    assert stock.defaults["catchability"].keys() == {"nefsc-fall-offshore"}


def test_an_unused_file_of_catch_is_a_warning(tmp_path):
    folder = shutil.copytree(shared("faults/two_catch_files"), tmp_path / "stock")
    (folder / "cn_00001.dat").rename(folder / "cn.dat")
    assert "--files catch=cn.dat,cn_00002.dat" in " ".join(fs.read_stock(folder).warnings)
    with pytest.raises(fs.InputError, match="formats cannot be mixed"):
        fs.read_stock(folder, files={"maturity": "mature.csv"})
