import os, json
T = dict(q=[1e-4, 0.02, 2.0], dwell=5., off=0.5, offq=1e-5, link_rate=0.1, link_mix=0.7, site_n=300., scale_n=100., floor=0.7, iters=2, v0=1.0, lp=0.02, spread=0., corr=0., prior_mix=.02)
T.update(json.loads(os.environ.get("TUNE", "{}")))
