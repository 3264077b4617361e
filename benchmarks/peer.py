"""One clustered FE fit in a Python peer, printed in the columns of fevd's CSV.

python peer.py pyfixest|linearmodels FILE x1,x2,...
"""

import sys

import pandas as pd

peer, path, x = sys.argv[1], sys.argv[2], sys.argv[3].split(",")
if path.endswith(".csv"):
    frame = pd.read_csv(path, usecols=["id", "y", *x])
else:
    read = pd.read_stata if path.endswith(".dta") else pd.read_parquet
    frame = read(path, columns=["id", "y", *x, *["t"] * (peer == "linearmodels")])

if peer == "pyfixest":
    import pyfixest

    lean = {"lean": True, "copy_data": False, "store_data": False, "fixef_rm": "none"}
    fit = pyfixest.feols(f"y ~ {' + '.join(x)} | id", frame, vcov={"CRV1": "id"}, **lean)
    coef, se = fit.coef(), fit.se()
else:
    from linearmodels import PanelOLS

    frame = frame.set_index(["id", "t"]).assign(constant=1.0)
    model = PanelOLS(frame["y"], frame[["constant", *x]], entity_effects=True, check_rank=False)
    fit = model.fit(cov_type="clustered", cluster_entity=True, group_debias=True)
    coef, se = fit.params, fit.std_errors

print("model,term,coef,se")
for term in x:
    print(f"fe,{term},{coef[term]:.17g},{se[term]:.17g}")
