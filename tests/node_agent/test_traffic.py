from controlplane.protocol.commands import ClearTraffic, Feed, GetView, Offer, Refused, SetRate

WINDOWS = [[0, 1000, 0], [0, 0, 2000]]


def rates(run, period):
    return list(run.run_to(period).command("tor-0", GetView()).rates_bps)


def test_windows_are_held_and_then_cycle(simulate):
    run = simulate(3, periods=9)
    run.command("tor-0", Offer(Feed(1, "trace", WINDOWS, 2, [])))
    first, second = WINDOWS
    assert [rates(run, p + 0.1) for p in range(6)] == [[0] * 3, first, first, second, second, first]


def test_a_rate_set_by_hand_outlasts_windows_until_new_traffic_replaces_it(simulate):
    run = simulate(3, periods=9)
    run.command("tor-0", Offer(Feed(0, "trace", WINDOWS, 1, [])))
    run.run_to(0.1).command("tor-0", SetRate(1, 7))
    assert rates(run, 1.1) == [0, 7, 2000]
    run.command("tor-0", ClearTraffic())
    assert rates(run, 3.1) == [0, 0, 0]
    run.command("tor-0", Offer(Feed(4, "again", WINDOWS, 1, [])))
    assert rates(run, 4.1) == WINDOWS[0]


def test_flow_lists_replay_at_their_own_times(simulate, tmp_path):
    (tmp_path / "flows.txt").write_text("0 1 1000 0\n2 1 3000 61234\n")
    run = simulate(3, traffic=tmp_path / "flows.txt", input_format="htsim", periods=9)
    flows = [(line["agent"], line["start_ns"]) for line in run.lines("*", "flow_completed")]
    assert flows == [("tor-0", 0), ("tor-2", 61234)]


def test_an_agent_refuses_traffic_that_does_not_fit_its_fabric(simulate):
    run = simulate(3, periods=2)
    for command in (SetRate(0, 1), SetRate(3, 1), Offer(Feed(0, "", [[0, 1]], 1, []))):
        assert isinstance(run.command("tor-0", command), Refused)


def test_the_facebook_trace_commits_every_period(simulate, facebook_trace):
    report = simulate(32, traffic=facebook_trace, load=0.55, hold=3, periods=30).sound_report()
    assert (report.commit_rate, report.unanimous_rate, report.bytes.lost) == (1, 1, 0)
