"""G2SLS and EC2SLS, against the rules of Stata's xtivreg with n × n matrices."""

import dense
import numpy as np
import pytest
from support import X, Z, close, column, fitted, panel


@pytest.mark.parametrize("keep", [1, 0.8])
@pytest.mark.parametrize("name", ["re", "ec2sls"])
def test_formulas(name, keep):
    frame, terms = panel(4, keep=keep), [*X, *Z, "_cons"]
    d = dense.Dense(frame)
    W, H = d.columns(terms), d.columns(["q", "qz", *terms[1:]])
    e = dense.within(d, X, ["q", "x2", "x3"])[1]
    variance_e = e @ e / (d.n - d.N - (3 if keep == 1 else 5))
    r = dense.two_sls(d.mean @ d.y, d.mean @ W, d.mean @ H)[1]
    trace = np.trace(np.linalg.solve(W.T @ d.P @ W, W.T @ d.D @ d.D.T @ W))
    variance_u = (d.size @ r**2 - (d.N - 6) * variance_e) / (d.n - trace)
    G = dense.quasi_demeaning(d, variance_u, variance_e)
    parts = [d.Q @ d.columns(["q", "x2", "x3"]), d.P @ H]
    if keep < 1:  # else 1 − θ is a constant
        parts.append(G @ H[:, -1:])
    instruments = G @ H if name == "re" else np.hstack(parts)
    coef, residual, influence = dense.two_sls(G @ d.y, G @ W, instruments)
    model = fitted(name, frame, instrumented="x1", instruments="q,qz")
    close(column(model), coef)
    close(model["covariance"], dense.covariance(d, "cluster", influence, residual, d.n - 6))
    close(model["stats"]["sigma_u"] ** 2, variance_u)
