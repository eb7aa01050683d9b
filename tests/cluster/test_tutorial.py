"""docs/tutorial.md, command by command, with what it tells the reader to expect."""

import re
from contextlib import ExitStack

from lab.tutorial import prepare, run_command, steps
from tests.cluster.operating import CRD, DEPOSED, Release


def counts(output):
    return [int(count) for count in re.findall(r"^sample +sample +Auto +(\d+)", output, re.M)]


def test_the_commands_run_as_printed_and_show_what_the_text_says(lab):
    with ExitStack() as stack:
        env = prepare(stack, lab)
        # Should a step fail, the next test still starts with nothing installed.
        stack.callback(lab.kubectl, "delete", "crd", CRD, "--ignore-not-found")
        stack.callback(lab.kubectl, "delete", "namespace", "tutorial", "trimtab-system", "--ignore-not-found")
        outputs = ["".join(run_command(command, env) for command in commands) for _, commands in steps()]
        left = lab.kubectl("get", "crd,clusterrole,namespace", "-o", "name")
    scan, backtest, _, recommend, hand_over, more, why, less, _ = outputs

    assert all(part in scan for part in ("Trimtab would save", "shop/checkout", "shop/search"))
    assert "really ran" in " ".join(backtest.split())
    assert re.search(r"Recommend +2 +\d+ +True +Recommending", recommend)
    assert re.search(r"Auto +2 .* False +RivalAutoscaler", hand_over)
    assert counts(more)[-1] >= 5
    assert all(part in why for part in ("Decision", "Demand", "Pool", "Pod capacity", "ScaledUp"))
    assert counts(less)[-1] < max(counts(more))
    assert "trimtab.dev" not in left
    assert "tutorial" not in left
    Release(lab, "trimtab-system", excused={DEPOSED}).assert_nothing_went_wrong()
