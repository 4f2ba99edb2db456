"""ME's conversions against pyarrow's own."""

import numpy as np
import pyarrow as pa
import pytest

from me.files.arrow import arrow_numbers, arrow_texts, coded_texts, numpy_of

NUMBERS = [np.array([1.5, np.nan, -np.inf, 4] * 5), np.arange(20), np.arange(40.0)[::2], np.arange(20, dtype=np.int32)]


@pytest.mark.parametrize("numbers", NUMBERS)
@pytest.mark.parametrize("part", [slice(None), slice(3, 14), slice(0)])
def test_numbers_go_there_and_back(numbers, part):
    theirs = pa.array(numbers, from_pandas=True)[part]
    assert arrow_numbers(numbers[part]).equals(theirs)
    for column in (pa.chunked_array([theirs]), pa.chunked_array([theirs, theirs])):
        np.testing.assert_array_equal(numpy_of(column), column.to_numpy(), strict=True)


@pytest.mark.parametrize("texts", [[], [""], ["b", "é−", "", "b"]])
def test_texts_are_as_pyarrow_makes_them(texts):
    theirs, (codes, names) = pa.array(texts, pa.string()), coded_texts(texts)
    assert arrow_texts(texts).equals(theirs)
    assert pa.DictionaryArray.from_arrays(codes, names).equals(theirs.dictionary_encode())
