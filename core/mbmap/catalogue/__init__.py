"""The catalogue: the fleet's events, messages, overrides and settings, as versioned records.

Every party keeps a copy, and copies have to agree although messages are lost, repeated and
reordered, and although any party may be down. The catalogue has two parts, which get there in
different ways.

The shared part holds what operators and the folder say. It is small, and goes to everyone through
retained topics, so that a stop arrives even while no coordinator runs.

    Merging keeps the higher version of each record, and an operator's over any other. So the
    order of arrival does not matter, and no record needs a confirmation.
    Ending something writes a tombstone. Absence ends nothing, since a broker may forget.
    A tombstone is kept for a week after all its versions have expired, so no late copy can win.
    A digest, the XOR of the records' fingerprints, tells whether two copies are equal.
    Only so much fits. The folder gets the least room, then operators' events, then overrides. A
    stop always fits.

The feeds' part may be a hundred times larger, and changes all day. It exists only while a
coordinator polls, so that coordinator gives each device a FeedList of what lies on its own roads.
A newer list replaces the older, and so needs no tombstones.

A reader sees one catalogue: an operator's record, or else the feed's, or else the folder's. That
is how an operator's withdrawal stands over a feed that goes on listing the event.

The first release kept the feeds' records in the shared part. A copy does so too, until it is given
a list.
"""
