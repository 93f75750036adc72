: Curves that the gates share.

: Strong fields drive the membrane far enough to overflow exp; every gate has saturated long before.
FUNCTION capped_exp(x) {
    if (x > 200) {
        capped_exp = exp(200)
    } else {
        capped_exp = exp(x)
    }
}

FUNCTION logistic(x) {
    logistic = 1 / (1 + capped_exp(-x))
}

FUNCTION bell(x) {
    bell = exp(-x * x)
}

: x / (1 - exp(-x / k)), with its limit at x = 0.
FUNCTION linoid(x, k) {
    if (fabs(x / k) < 1e-6) {
        linoid = k + x / 2
    } else {
        linoid = x / (1 - capped_exp(-x / k))
    }
}
