"""What each lesson's text says, as assertions that run after its cells and solutions."""

CLAIMS = {
    "01-start-here": """
chirp = lx.views.time_frequency(run.detail(loudest)["H1"], span=0.2)
track = chirp.time[chirp.energy.argmax(axis=1)][chirp.energy.max(axis=1) > 30]
assert len(track) > 20 and track[-1] > track[0] + 0.03, "a rising chirp shows"
loss = lx.compare(run, blind).table(ONE_A_MONTH)
assert (loss.query("bin == 'all bins'")["high"] < 1).all()
assert events.nlargest(8, "snr_net")["p_astro"].min() < 0.5, "a loud glitch ranks low"
by_mass = error.abs()[planted["true_chirp_mass"].sort_values().index]
assert by_mass.iloc[0] < by_mass.iloc[-1], "the lightest is measured better than the heaviest"
""",
    "02-matched-filtering": """
assert abs(peak["gps"] - signal.gps[0]) < 0.05 and false_peak["snr"] > 7
assert abs(peak["xi2_a"] - 1) < 0.4 and min(false_peak["xi2_a"], false_peak["xi2_b"]) > 1.5
assert abs(np.mean(quiet**2) - 2) < 0.15
assert np.corrcoef(best["snr"], best["xi2_a"])[0, 1] < -0.5, "a poor template has a higher ξ²"
""",
    "03-likelihood-ratio": """
assert np.allclose(terms.sum(axis=1), events["ln_lr"])
assert np.allclose(answers[list(questions)].sum(axis=1), events["ln_lr"]), "no term is left out"
assert answers.loc[0, list(questions)].idxmax() == "shape" and abs(answers["shape"][glitch]) < 5
assert answers["largest ξ²"][glitch] > 5 and events["detectors"][glitch] in run.detectors
assert answers["SNR, time and phase"][glitch] < 5
loud = singles[singles["snr_net"] > 12]
assert len(loud) and (loud["term_noise_snr"] < 0.5 * (loud["snr_net"] ** 2 - 16) / 2).all()
in_best = [one["detectors"].head(20).isin(run.detectors).sum() for one in (events, lenient)]
assert in_best[0] < in_best[1] and abs(slope + 4) < 0.2
""",
    "04-mismatch-range": """
assert (models.table(ONE_A_MONTH).set_index("bin")["low"][["BNS", "light BBH"]] > 1).all()
excess = []
for snr in (10, 20, 40):
    view = lx.views.signal_model(run, snr=snr)
    excess.append(np.trapezoid(view.slice_xi2 * view.slices["o4"], view.slice_xi2) - 1)
assert np.allclose(np.divide(excess[1:], excess[:-1]), 4, rtol=0.15)
assert abs(change[0.02].median()) < 1 and change[0.02].min() < -10
assert -5 < change[1.0].median() < -1.5
assert abs(table.query("bin == 'all bins'")["ratio"].iloc[0] - 1) < 0.05
""",
    "05-horizon-ratios": """
pairs = [chances({"H1": 1, other: 1}, False) for other in ("L1", "K1")]
assert pairs[0]["H1 L1"] > 2 * pairs[1]["H1 K1"]
assert 30 < table["with noise"]["H1 K1 L1"] / table["no noise"]["H1 K1 L1"] < 100
assert np.allclose(chances(better, True), table["with noise"])
assert abs(np.log(triple[1] / triple[0]) / np.log(ratios[1] / ratios[0]) - 3) < 0.2
assert summary.sum(axis=1)["H1L1V1"] > summary.sum(axis=1)["H1L1"]
""",
    "06-time-and-phase": """
own = lx.views.time_phase(run=run, event=int(event))
((delay, phase),) = own.candidate
at = abs(own.phase - phase).argmin(), abs(own.delay - delay).argmin()
assert own.density[at] > 0.3 * own.density.max(), "the star lies where signals are dense"
view = lx.views.time_phase(**ligo, chirp_mass=30, run=run)
assert np.mean(np.cos(view.injections[:, 1])) < -0.5
assert abs(np.mean(np.cos(view.slides[:, 1]))) < 0.2
gains = []
for snr in (4, 8, 20):
    density = lx.views.time_phase(ligo["horizons"], {"H1": snr, "L1": snr}, chirp_mass=30).density
    gains.append(np.log(density.max() / density.mean()))
assert gains[1] - gains[0] > gains[2] - gains[1] > -0.1, "the gain rises and levels off"
sky = lx.views.sky(times={"H1": 0, "L1": 0.01})
longitude, latitude = sky.rings["H1", "L1"][0]
at = abs(sky.latitude - latitude).argmin(), abs(sky.longitude - longitude).argmin()
assert sky.response[at] < sky.response.mean(), "the ring shrinks to a dim point"
""",
    "07-contamination": """
gain = ranks.diff(axis=1)
assert (gain["and removal"] > 3).all() and gain["leaving out"].mean() < 2
assert crowded.planted()["removed"][:4].all() and crowded.planted()["detectors"][4] == "H1"
shifts = lx.views.removals(crowded).query("removed")
assert abs(np.log(shifts["ifar_after_yr"] / shifts["ifar_before_yr"])).max() < 1.5
removed = [crowded.rerank(removal_far=far).events()["removed"].sum() for far in (1e-10, 5e-7, 1e-5)]
assert 0 == removed[0] < removed[1] < removed[2], "the threshold acts"
assert lx.views.removals(run).query("removed").eval("ln_lr_after - ln_lr_before").abs().max() < 1
gain = lx.views.injection_gains(run).eval("ln_lr_after - ln_lr_before")
lifted = run.rerank(remove_contamination=False).found_missed(3.8e-7).loc[gain.index[gain > 2]]
assert gain.max() > 3 and (lifted["reason"] == "").mean() > 0.7
assert lifted["group"].mode()[0] == busiest
assert abs(effect.table(3.8e-7)["ratio"] - 1).max() < 0.06
assert (promoted["far_before"] < 0.005).sum() == 1 and promoted["noise_like"].all()
assert (promoted["ln_lr_after"] - promoted["ln_lr_before"]).min() > 6
assert list(exempt.planted()["removed"][:4]) == [True, True, False, True]
assert crowded.planted()["snr_L1"].idxmin() == 2
assert abs(loss[2]) < 0.3 and loss.drop(2).min() > 1
assert counts[10]["triggers"] > counts[1]["triggers"] > counts[0.1]["triggers"]
assert counts[1]["above SNR 8"] > 0.9 * counts[10]["above SNR 8"]
""",
    "08-false-alarms-and-volume": """
assert abs(observed - expected) < 3 * np.sqrt(expected)
assert 1.7 < np.exp(-slope) < 4
assert missed["optimal_snr"].median() < 9
loud = missed[missed["optimal_snr"] > 15]
assert loud["reason"].isin(["too near a detection", "clustered away"]).sum() >= 3
assert ((loud["true_chirp_mass"] > 45) & (loud["xi2_H1"] > 2)).sum() >= 2
outranked = missed[(missed["optimal_snr"] > 10) & (missed["reason"] == "ranked too low")]
assert outranked["detectors"].isin(run.detectors).sum() >= 2
assert events.query("is_signal")["ifar_is_bound"].all() and not volume["extrapolated"].any()
view = lx.views.backgrounds(run)
assert view.ln_lr[view.inclusive > 0].max() > view.ln_lr[view.without_signals > 0].max() + 10
strict, lax = (run.sensitive_volume(far)["vt"].to_numpy() for far in (1e-10, 1e-4))
assert (lax < 10 * strict).all()
""",
    "09-prototype-a-factor": """
assert (comparison.table(ONE_A_MONTH)["low"] <= 1).all(), "the first idea brings no gain"
assert faintest["light"] > faintest["heavy"] + 0.3
gain = lx.compare(run, better).table(ONE_A_MONTH).set_index("bin")
assert not gain["extrapolated"].any() and (gain["low"][["BNS", "light BBH"]] > 1).all()
assert (gain["ratio"][["heavy BBH", "IMBH"]] > 0.97).all()
assert np.allclose(null.table(ONE_A_MONTH)["ratio"], 1, atol=0.01)
favoured = greedy.table(ONE_A_MONTH).set_index("bin")
assert favoured["ratio"]["BNS"] > 1 and (favoured["high"][["heavy BBH", "IMBH"]] < 1).all()
""",
    "11-injection-study": """
assert any("add injections" in str(one.message) for one in caught)
gains = overall.pivot_table("ratio", "comparison", "noise") - 1
assert gains["glitchy"]["glitch test"] > 0.5 * gains["glitchy"]["next over o4"] > 0
assert 0.7 < ((rows["high"] - rows["low"]) / guess).median() < 3
""",
    "12-search-by-hand": """
assert survives and 1.1 < slid[0.005] / slid[0.001] < 1.4 < slid[0.015] / slid[0.005] < 1.9
assert among_best["ln L"] < -0.5 and abs(among_best["network SNR"]) < 0.35
assert lead < ln_lr[best] - slid_ln_lr.max() - 0.5
assert louder == 0
from scipy.stats import poisson
ours = np.sort(slid_ln_lr[survivors])[::-1]
fewest, most = poisson.interval(0.99, run.model("far")(ours) * seconds)
count = np.arange(1, len(ours) + 1)
assert len(ours) >= 5 and np.all((fewest <= count) & (count <= most)), "they agree within chance"
""",
    "13-sgnl-files": """
assert files.xi2_terms().query("xi2_sgnl < 2")["shift"].abs().max() < 0.2
assert 0 < moves.max() < -moves.min() / 5
assert terms.loc[terms["shift"].idxmin(), "xi2_sgnl"] > 3
wide = files.xi2_terms(mismatch_range=(0.001, 1.0))
assert (wide.query("xi2_sgnl > 5")["shift"] > 0).all()
""",
    "15-experiments": """
results = window, penalty, network
assert not any(one.table["extrapolated"].any() for one in results)
assert not window.table["significant"].any()
mild, harsh = penalty.table.itertuples()
assert mild.low < 1 < mild.high and harsh.high < 1
virgo, india = network.table.itertuples()
assert virgo.low > 1 and virgo.high < 2 and india.low > 1 and india.ratio > virgo.ratio
assert again.table.equals(penalty.table)
assert 1.2 < before[0] / after[0] < 2 and after[1] > before[1]
assert not list((reranked.folder / "searches").iterdir())
""",
}

GW170814_CLAIMS = """
listed = second.events()
glitch = listed[abs(listed["gps"] - 1186741855.8) < 0.3].iloc[0]
assert abs(listed["gps"][0] - 1186741861.5) < 0.1
assert glitch["xi2_L1"] > 2 and glitch["ln_lr"] < listed["ln_lr"][0] - 10
"""
