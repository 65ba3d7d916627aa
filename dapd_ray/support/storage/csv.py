"""Writing CSV in which text stays text, also when a spreadsheet opens it."""

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dapd_ray.support.storage.files import Folder

# A spreadsheet runs a cell that starts so. An apostrophe in front stops that.
_FORMULA = r"[\s]*[=+\-@]"
_NUMBER = r"^[+-]?[0-9]+(\.[0-9]+)?$"


def write_csv(folder: Folder, name: str, table: pa.Table) -> None:
    columns = [_per_value(column) for column in table.columns]
    headers = defused(pa.array(table.column_names, pa.string())).to_pylist()
    with folder.writing(name) as stream:
        plain = not any(map(_needs_quotes, [pa.array(headers, pa.string()), *columns]))
        style = "none" if plain else "needed"
        options = csv.WriteOptions(quoting_style=style, quoting_header=style, batch_size=65536)
        csv.write_csv(pa.table(columns, names=headers), stream, options)


def defused(texts: pa.Array) -> pa.Array:
    risky = pc.match_substring_regex(texts, f"^'*{_FORMULA}")
    if not pc.any(risky).as_py():
        return texts
    risky = pc.and_not(risky, pc.match_substring_regex(texts, _NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", texts, ""), texts)


def undefused(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, f"^'('*{_FORMULA})", r"\1")


def _per_value(column: pa.ChunkedArray) -> pa.Array:
    values = column.combine_chunks()
    # Each name is then looked at once, however many rows have it.
    values = values.dictionary_encode() if pa.types.is_string(values.type) else values
    if pa.types.is_dictionary(values.type):
        return pa.DictionaryArray.from_arrays(values.indices, defused(values.dictionary))
    return values


def _needs_quotes(values: pa.Array) -> bool:
    texts = values.dictionary if pa.types.is_dictionary(values.type) else values
    if not pa.types.is_string(texts.type):
        return False
    # Semicolons and tabs too: a spreadsheet in another locale splits there.
    return bool(pc.any(pc.match_substring_regex(texts, '[",;\t\r\n]')).as_py())
