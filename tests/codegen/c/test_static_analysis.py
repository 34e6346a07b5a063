import pytest

from support.c import output_of, write_c
from support.designs import design_of
from support.made_up import made_up_design
from support.renewal import renewal_design
from swobs.codegen.lowering import lower

# The API is called from elsewhere, and cppcheck is not meant to read the system's headers.
CPPCHECK = [
    *("cppcheck", "--quiet", "--enable=all", "--std=c99", "--error-exitcode=1"),
    *("--suppress=unusedFunction", "--suppress=missingIncludeSystem"),
    *("-D__GNUC__", "-DFLT_EVAL_METHOD=0"),
]
DESIGNS = {
    **{
        name: lambda name=name: design_of(name)
        for name in ("aircraft", "multirate", "switched", "interval", "lipschitz")
    },
    "renewal": renewal_design,
    "loop": lambda: made_up_design(states=15, outputs=2, reliable=["y1"]),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_cppcheck_finds_nothing(name, tmp_path):
    output_of(tmp_path, *CPPCHECK, write_c(lower(DESIGNS[name]()), tmp_path))


def test_cppcheck_reads_the_functions(tmp_path):
    source = tmp_path / write_c(lower(design_of("aircraft")), tmp_path)
    source.write_text(source.read_text().replace("obs->x[AIRCRAFT_X_BANK] =", "obs->x[4] ="))
    with pytest.raises(AssertionError, match="arrayIndexOutOfBounds"):
        output_of(tmp_path, *CPPCHECK, source)
