"""The paper's Eq.8, worked out from nothing but the messages on `consensus/local`."""

from collections import defaultdict

import numpy as np


def consensus_by_stamp(messages):
    """For each stamp of one tag's ranges, its rounds' w `(K, 3)` in order."""
    rounds = defaultdict(dict)
    for message in messages:
        if message.proposals:
            penalty, *proposal = message.proposals
            rounds[message.reports[1], 0][message.sender] = penalty, np.array([proposal])
        for answer in message.answers.values():
            rounds[answer.stamp, message.step][message.sender] = answer.penalty, answer.proposals
    found = defaultdict(list)
    for (stamp, _), senders in sorted(rounds.items()):
        total = sum(penalty * proposals for penalty, proposals in senders.values())
        found[round(stamp, 4)].append(total / sum(penalty for penalty, _ in senders.values()))
    return found
