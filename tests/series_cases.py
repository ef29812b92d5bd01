"""Reference values and hypothesis strategies for the tests of the series and densities."""

from hypothesis import strategies as st


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


frequencies = st.one_of(st.floats(0, 1), powers(-320, 0), powers(-17, 0).map(lambda gap: 1 - gap))
times = st.one_of(powers(-4, 2), powers(-299, 308))
junk = st.one_of(
    st.floats(), st.integers(), st.none(), st.text(max_size=2), st.lists(st.floats(), max_size=2)
)
