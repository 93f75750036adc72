: How much faster a gate is than at the 21 degC at which it was measured.
FUNCTION warming() {
    warming = 2.3 ^ ((celsius - 21) / 10)
}
