"""The safety steps of replication's stream. Each belongs to a rule in "The rules" of
docs/replication-stream.md.
"""

from functools import partial

from mutations import Mutation

FOLDER = "server/replication/stream/"
APPLIER = FOLDER + "applier.cpp"
CHANGE_STREAM = FOLDER + "change_stream.cpp"
FOLLOWER = FOLDER + "follower.cpp"
GATE = FOLDER + "client_gate.cpp"
ENTRIES = FOLDER + "item_entries.h"
WALK = FOLDER + "walk.cpp"

EACH_CHANGE = "Gate.HoldsEachReplyThatRevealsAChangeUntilTheReplicaHasIt"
ALL_METADATA = "DigestRule.ItCoversTheValueAndAllMetadataUnderOneCasId"
NOT_NAMED = "WalkRule.ItemsThatWereNotNamedAreDroppedButNotThoseWrittenMeanwhile"

step = partial(Mutation, program="stream_test")

STREAM_MUTATIONS = [
    step("eviction-travels", "Gone", "core/catalog/catalog.cpp",
         "if (is_covered_by_rule(item)) return;", "return;", "GoneRule.EvictionsTravel"),
    step("miss-travels", "Gone", "core/locked_key.h", "!is_present_ && !has_reported_", "false",
         "GoneRule.ADeleteThatFindsOnlyADamagedItemTravels"),
    step("page-names-keys", "Gone", "core/cleaner/page_drop.cpp",
         "listener.note_gone(key.bytes, key.hash);", "static_cast<void>(listener);",
         "GoneRule.ADroppedPageStreamsItsKeys"),
    step("unread-page-forces-walk", "Gone", "core/cleaner/page_drop.cpp", "!has_reported_all_",
         "false", "GoneRule.ADroppedPageThatCannotBeReadForcesAWalk"),
    step("rebuild-forces-walk", "Gone", "core/store.cpp", "listener->note_unknown_loss();",
         "static_cast<void>(listener);", "GoneRule.ARebuildForcesAWalk"),
    step("spared-travels", "Gone", CHANGE_STREAM,
         "append({.kind = EntryKind::spared, .key = key});", "static_cast<void>(key);",
         "GoneRule.AReplicaThatIsAsFullAsItsPrimaryKeepsWhatThatSpares"),

    step("time-travels", "Time", APPLIER,
         "batch.advance_time(static_cast<UnixTime>(entry.number));", "",
         "TimeRule.AReplicaWhoseClockIsBehindRevivesNothing"),
    step("late-touch-asks", "Time", APPLIER,
         "if (status == RequestStatus::done) defer(key);", "",
         "TimeRule.ATouchThatArrivesAfterTheExpiryStillKeepsItsItem"),
    step("replica-is-disarmed", "Time", "core/catalog/flush_all_rule.h", " && is_armed_", "",
         "TimeRule.AReplicaFlushesOnlyWhenTheStreamSaysSo"),
    step("deadline-travels", "Time", WALK, "std::uint64_t{batch.flush_deadline()}",
         "std::uint64_t{0}", "TimeRule.ADelayedFlushIsArmedOnPromotionAndNotByARestart"),

    step("unnamed-are-dropped", "Walk", FOLLOWER,
         "if (unverified.contains(key.hash)) wire::add_key(key.bytes, keys_to_drop_);",
         "static_cast<void>(key);", NOT_NAMED),
    step("written-are-kept", "Walk", APPLIER,
         "if (status == RequestStatus::done) unverified_.erase(key.hash);", "", NOT_NAMED,
         after="RequestStatus Applier::after_write("),
    step("part-needs-verified", "Walk", APPLIER, " || unverified_.contains(key.hash)", "",
         "WalkRule.AnAppendIsNotAppliedToAValueThatMayDiffer"),
    step("second-walk", "Walk", FOLLOWER, "lost_items() != lost_items_before_", "false",
         "WalkRule.ItemsThatMustGoDoNotCrowdOutThoseThatStay"),
    step("failing-tier-ends-walk", "Walk", WALK, "    note_unreadable();", "",
         "WalkRule.ATierThatCannotBeReadCostsNeitherNodeItsItems"),
    step("only-changes-move", "Walk", WALK, "sends_digests_(!is_replica_empty)",
         "sends_digests_(false && is_replica_empty)",
         "WalkRule.AReplicaThatReturnsGetsOnlyWhatHasChanged"),

    step("digest-of-value", "Digest", ENTRIES,
         "hash_bytes(item.value[0].data(), item.value[0].size(), seed)", "seed", ALL_METADATA),
    step("digest-of-metadata", "Digest", ENTRIES, "sizeof(metadata)", "sizeof(metadata[0])",
         ALL_METADATA),
    step("item-at-its-offset", "Digest", FOLDER + "feed.cpp", "walk_offset == reader_->offset()",
         "walk_offset.has_value()", "DigestRule.AnItemEntersTheStreamWhereItWasRead"),

    step("key-is-stamped", "Hold", CHANGE_STREAM, "if (has_stamps()) stamps_",
         "if (false) stamps_", EACH_CHANGE),
    step("flush-holds-all", "Hold", CHANGE_STREAM, "barrier_ = append_locked(entry, {}, 0);",
         "append_locked(entry, {}, 0);", EACH_CHANGE),
    step("time-holds-all", "Hold", CHANGE_STREAM,
         "barrier_ = append_locked({.kind = EntryKind::time",
         "append_locked({.kind = EntryKind::time",
         "Gate.HoldsAMissUntilTheReplicaKnowsThatTheTimeHasCome"),
    step("reader-awaits-report", "Hold", GATE,
         "key != nullptr ? batch.await_report(*key) : batch.await_all_reports();", "",
         "HoldRule.AReaderWaitsForAChangeThatIsVisibleButNotYetReported",
         program="stream_race_test"),
    step("applied-means-synced", "Hold", FOLLOWER, "if (batch.holds_replies())", "if (false)",
         "HoldRule.UnderAlwaysAReplicaReportsOnlyWhatItHasSynced"),
    step("asked-is-not-applied", "Hold", APPLIER, "deferred_.push_back({position_, answers});",
         "{}", "WalkRule.AnItemIsAskedForOnceAndItsChangesCountOnlyWhenItHasCome"),
    step("lease-before-send", "Hold", GATE, "hold.position <= released_ && is_before(until_)",
         "hold.position <= released_",
         "Gate.HoldsRepliesOnceTheLeaseHasEndedAndClosesThemWithTheTerm"),
    step("held-end-with-term", "Hold", GATE, "hold.position <= ended_.released", "true",
         "Gate.LetsOnlyReleasedRepliesOutAfterTheTerm"),
]
