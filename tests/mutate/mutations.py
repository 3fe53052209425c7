"""The store's safety steps, which `./dev mutate` takes out one at a time.

Each belongs to a rule in the table "The log alone is enough" of docs/architecture.md, or in
"The rules" of docs/tier-design.md. Change a .cpp file where there is a choice: a header costs a
rebuild of the whole store.
"""

from dataclasses import dataclass


class DoesNotApply(Exception):
    pass


@dataclass(frozen=True)
class Mutation:
    name: str
    rule: str
    file: str
    old: str
    new: str
    # Suite.Name of a test in `program`. At least one of its cases must fail.
    test: str
    # Without it, `old` must occur once. With it, the first `old` after this text is meant.
    after: str = ""
    program: str = "scheduled_test"

    def apply(self, source: str) -> str:
        unique = self.after or self.old
        if source.count(unique) != 1:
            raise DoesNotApply(f"{self.file} has {unique!r} {source.count(unique)} times, not once")
        start = source.find(self.old, source.index(unique))
        # A function ends with a brace in the first column.
        if start < 0 or "\n}" in source[source.index(unique):start]:
            raise DoesNotApply(f"{self.file} has no {self.old!r} after {self.after!r}")
        return source[:start] + self.new + source[start + len(self.old):]


BATCH = "core/batch.cpp"
CLEANER = "core/cleaner/cleaner.cpp"
COMMIT = "core/catalog/commit.h"
DAMAGE = "core/recovery/damage.cpp"
DEMOTION = "core/cleaner/demotion.cpp"
ERAS = "core/log/eras.cpp"
FLUSH_ALL_RULE = "core/catalog/flush_all_rule.cpp"
GROUP_COMMIT = "core/catalog/group_commit.cpp"
INDEX_LOADER = "core/recovery/index_loader.cpp"
LOCKED_KEY = "core/locked_key.cpp"
LOG_SYNC = "core/log/log_sync.cpp"
PAGE_COMPACTION = "core/cleaner/page_compaction.cpp"
PAGE_RECLAIMER = "core/cleaner/page_reclaimer.cpp"
PREFIX_RULES = "core/catalog/prefix_rules.cpp"
PREFIX_SWEEP = "core/cleaner/prefix_sweep.cpp"
RECOVERY = "core/recovery/recovery.cpp"
SEGMENT_CLEANER = "core/cleaner/segment_cleaner.cpp"
SEGMENT_READER = "core/log/segment_reader.cpp"
SEGMENTS = "core/log/segments.cpp"
STUB_WRITER = "core/cleaner/stub_writer.h"
TIER_FETCH = "core/tier_fetch.cpp"
TIER_PAGES = "core/tier/tier_pages.cpp"
WRITE_WINDOW = "core/log/write_window.cpp"

ALL_KEY_LOCKS = "const KeyLocks::GuardAll writers(locks_);"
EPOCH_WAIT = "catalog_.epochs().wait_out();"
DURABLE_ROOT = "catalog_.pool().make_root_durable();"

CAS_IDS = "LogRules.CasIdsRiseWithinAnEraAndACopyKeepsItsOwn"
DELETE = "DirectedRaces.ADeleteIsDurableOnceAnyReplyRevealsIt"
DEMOTED = "TierRaces.ADemotionLosesNothingWhereverItIsCut"
DROPPED_STUB = "TierRules.ADroppedStubIsAMissThatStillHidesAnOlderVersion"
EVICTION = "EvictionRaces.AnEvictionIsDurableOnceAReplyRevealsIt"
EXPIRED_ITEM = "LogRules.AnExpiredItemLeavesATombstoneForTheVersionThatItHides"
FLUSH = "DirectedRaces.AFlushIsDurableOnceAnyReplyRevealsIt"
LOST_DELETE = "Damaged.ALostDeleteStopsARebuildAndRepairDropsAllThatIsNotNewer"
LOST_TOMBSTONE = "LogRulesOnDisk.AnItemHidesWhatALostTombstoneShouldHave"
MANY_ERAS = "LogRules.NoCasIdRepeatsAfterManyEras"
OVERWRITE = "DirectedRaces.AnOverwriteIsDurableOnceAnyReplyRevealsIt"
PREFIX_FLUSH = "DirectedRaces.APrefixFlushIsDurableOnceAnyReplyRevealsIt"
REMEMBERED_LOSS = "Damaged.ALossIsRememberedPastItsSegmentUntilTheCleanerHasOutlivedIt"
REUSE = "DirectedRaces.ASegmentIsCleanedAndReusedWithoutLossWhereverThatIsCut"
SWEEP = "DirectedRaces.ASweepBringsNothingBackWhereverItIsCut"
TOMBSTONE = "LogRules.ATombstoneOutlastsTheVersionThatItHides"

STORE_MUTATIONS = [
    Mutation("numbers-rise", "Order", LOCKED_KEY, ": next_sequence()",
             ": first_sequence_of(catalog_.log().eras().current())", CAS_IDS),
    Mutation("copy-keeps-number", "Order", SEGMENT_CLEANER,
             "append.write_copy_of(walked.reference);",
             "append.write({.key = walked.key.bytes, .value_bytes = walked.record.value().size()},"
             " walked.record.sequence() + 1,"
             " [&](char* value) { std::ranges::copy(walked.record.value(), value); });",
             CAS_IDS, after="SegmentCleaner::move("),
    Mutation("new-era-for-ids", "Order", LOCKED_KEY, "!lock_.has_cas_id_left(eras)", "false",
             "LogRules.AKeyThatUsesUpItsErasIdsRepeatsNone"),
    Mutation("era-below-ceiling", "Order", ERAS, "era + 1 >= durable_ceiling_", "false", MANY_ERAS),
    Mutation("ceiling-durable", "Order", ERAS, "pool_.make_root_durable();", "", MANY_ERAS),
    Mutation("resume-at-ceiling", "Order", ERAS, "std::max<Era>(pool.root().era_ceiling, 1)", "1",
             MANY_ERAS),

    Mutation("void-unreflected", "Restart", RECOVERY, "!is_reflected(catalog, walked)", "false",
             OVERWRITE),
    Mutation("void-unreflected-tombstone", "Restart", RECOVERY, "item == kNoReference ||",
             "true ||", DELETE, after="bool is_reflected("),
    Mutation("void-item-without-piece", "Restart", INDEX_LOADER,
             "catalog_.has_all_pieces(walked.key, walked.record.large_value())",
             "catalog_.has_all_pieces(walked.key, walked.record.large_value().part({0, 1}))",
             "Extensions.ThatAPowerCutHasTornLeaveTheValueBeforeThem", program="store_test"),
    Mutation("void-refused", "Restart", COMMIT, "append->cancel();", "append->commit();",
             "LogRules.AWriteThatTheIndexRefusedIsNotFoundByARebuild"),

    Mutation("carry-tombstone", "Forget", SEGMENT_CLEANER, "!may_hide_older_records(walked.record)",
             "true", TOMBSTONE),
    Mutation("leave-tombstone", "Forget", SEGMENT_CLEANER,
             "if (may_hide_older_records(walked.record))", "if (false)", EXPIRED_ITEM),
    Mutation("tombstone-for-lost-piece", "Forget", SEGMENT_CLEANER,
             "if (catalog_.is_covered_by_rule(item))",
             "if (true)", "RacesAndCrashes.BringNothingBackWhileItemsAreEvicted"),
    Mutation("oldest-other-segment", "Forget", SEGMENTS, "extent != excluded &&", "false &&",
             TOMBSTONE),
    Mutation("replaced-nothing", "Forget", LOCKED_KEY,
             "replaced_nothing = reference_ == kNoReference", "replaced_nothing = true",
             EXPIRED_ITEM),
    Mutation("rebuilt-era-heeded", "Forget", SEGMENT_CLEANER,
             "era < catalog_.pool().root().rebuilt_era", "false", LOST_TOMBSTONE),
    Mutation("rebuilt-era-stored", "Forget", RECOVERY,
             "pool.root().rebuilt_era = catalog.log().eras().current();", "", LOST_TOMBSTONE),

    Mutation("evicting-mark-flush", "Evict", SEGMENT_CLEANER, "pool.flush_row(extent);", "",
             EVICTION),
    Mutation("evicting-mark-sync", "Evict", SEGMENT_CLEANER,
             "segments.syncs().note_metadata_change();", "", EVICTION),
    Mutation("rebuild-finishes-eviction", "Evict", CLEANER, "== Cleaning::evicting",
             "> Cleaning::evicting", EVICTION, after="Cleaner::follow_rebuild("),
    Mutation("rebuild-spares-nothing", "Evict", CLEANER, "catalog_.access_levels().clear(extent);",
             "", "MixedSizes.ARebuildSparesNothingOfAnEvictionThatWasInterrupted"),

    Mutation("empty-segment", "Reuse", SEGMENT_CLEANER, "return move(walked, level);",
             "return true;", REUSE),
    Mutation("reuse-epoch-wait", "Reuse", SEGMENT_CLEANER, EPOCH_WAIT, "",
             "LiveRaces.AReaderIsOutOfASegmentBeforeItIsReused", after="SegmentCleaner::clean("),
    Mutation("reuse-sync", "Reuse", SEGMENT_CLEANER, "segments.syncs().run();", "", REUSE),
    Mutation("retire-durably", "Reuse", SEGMENTS,
             "pool_.persistence().sync(&pool_.entry(extent), sizeof(ExtentEntry));", "", REUSE),
    Mutation("retire-before-reuse", "Reuse", SEGMENTS, "take_out_of_log(extent, ExtentUse::free);",
             "free_extents_.give_back(extent); return take_out_of_log(extent, ExtentUse::free);",
             "LiveRaces.AWriterGetsASegmentOnlyOnceItIsRetired"),
    Mutation("zeroes-only-ahead", "Reuse", WRITE_WINDOW, "&& tail == start", "",
             "WriteWindows.LeaveTheRecordsOfAReopenedSegmentAlone", program="store_test"),
    Mutation("salt", "Reuse", SEGMENT_READER, "sizeof(opened_era)", "0",
             "LogTest.WhatAnExtentHeldBeforeNeverPassesAsARecord", program="log_test"),

    Mutation("flush-key-locks", "Flush", FLUSH_ALL_RULE, ALL_KEY_LOCKS, "",
             "LiveRaces.AnAppendDoesNotCarryAValuePastAFlush", after="FlushAllRule::schedule("),
    Mutation("delayed-flush-key-locks", "Flush", FLUSH_ALL_RULE, ALL_KEY_LOCKS, "",
             "LiveRaces.AnAppendDoesNotCarryAValuePastADelayedFlush",
             after="FlushAllRule::apply_if_due("),
    Mutation("flush-seals", "Flush", FLUSH_ALL_RULE, "log_.seal();", "",
             "LogRules.AFlushLeavesNoSegmentPartlyFlushed"),
    Mutation("flush-starts-era", "Flush", FLUSH_ALL_RULE, "eras().advance()", "eras().current()",
             FLUSH),
    Mutation("flush-at-once", "Flush", FLUSH_ALL_RULE, "flush_all_era_ = flush_all_era;", "",
             FLUSH),
    Mutation("flush-rule-flush", "Flush", FLUSH_ALL_RULE, "flush_and_fence(", "flush(", FLUSH),
    Mutation("flush-rule-sync", "Flush", FLUSH_ALL_RULE, "group_commit_.note_rule();", "", FLUSH),

    Mutation("synced-length", "Damage", LOG_SYNC, "entry.synced_bytes = committed_bytes;", "",
             LOST_DELETE, program="store_test"),
    Mutation("newest-era", "Damage", DAMAGE, "entry.newest_era.try_load()", "std::optional<Era>(1)",
             LOST_DELETE, after="Era newest_era_in(", program="store_test"),
    Mutation("checked-words", "Damage", DAMAGE, "if (has_sound_lengths(pool, extent))", "if (true)",
             "Damaged.EveryBitOfARuleOrARowIsGuarded", program="store_test"),
    Mutation("damage-below-length", "Damage", DAMAGE, "BadBytes::damage", "BadBytes::torn_tail",
             LOST_DELETE, program="store_test"),
    Mutation("torn-above-length", "Damage", DAMAGE, "pool.is_continuous() ?", "true ?",
             "Damaged.ABadRecordPastTheSyncedLengthIsATornTail", program="store_test"),
    Mutation("loss-stored", "Damage", SEGMENT_CLEANER, "pool.root().lost_era =", "",
             REMEMBERED_LOSS, program="store_test"),
    Mutation("loss-heeded", "Damage", DAMAGE, "if (may_hold_what_was_hidden)", "if (false)",
             REMEMBERED_LOSS, program="store_test"),

    Mutation("prefix-key-locks", "Prefix", PREFIX_RULES, ALL_KEY_LOCKS, "",
             "LiveRaces.AnAppendDoesNotCarryAValuePastAPrefixFlush"),
    Mutation("prefix-starts-era", "Prefix", PREFIX_RULES, "eras_.advance()", "eras_.current()",
             PREFIX_FLUSH),
    Mutation("prefix-rule-flush", "Prefix", PREFIX_RULES, "flush_and_fence(", "flush(",
             PREFIX_FLUSH, after="Generation::store("),
    Mutation("prefix-rule-sync", "Prefix", PREFIX_RULES, "group_commit_.note_rule();", "",
             PREFIX_FLUSH),
    Mutation("rule-durable-before-sweep", "Prefix", PREFIX_SWEEP, DURABLE_ROOT, "", SWEEP,
             after="prefix_rules().age();"),
    Mutation("sweep-voids-garbage", "Prefix", PREFIX_SWEEP, "covered.push_back(reference);",
             "if (catalog_.find_item(catalog_.key(record.key())) == reference)"
             " covered.push_back(reference);", SWEEP),
    Mutation("sweep-waits-to-void", "Prefix", PREFIX_SWEEP, EPOCH_WAIT, ";",
             "LiveRaces.AReaderNeverMeetsARecordThatASweepHasVoided", after="PrefixSweep::sweep("),
    Mutation("voids-durable", "Prefix", PREFIX_SWEEP, "catalog_.pool().make_durable(",
             "if (false) catalog_.pool().make_durable(", SWEEP),
    Mutation("sweep-waits-to-drop", "Prefix", PREFIX_SWEEP, EPOCH_WAIT, "",
             "LiveRaces.AReaderDoesNotSlipBetweenAFlushAndTheEndOfASweep",
             after="PrefixSweep::step("),
    Mutation("flush-durable-before-drop", "Prefix", PREFIX_SWEEP, DURABLE_ROOT, "",
             "DirectedRaces.ASweepThatSkipsFlushedSegmentsBringsNothingBack",
             after="if (!unswept_.empty())"),

    Mutation("sync-epoch-wait", "Reply", GROUP_COMMIT, "epochs_.wait_out();", ";", OVERWRITE),
    Mutation("write-stamps-key", "Reply", COMMIT, "change.kind == store || ", "", OVERWRITE),
    Mutation("removal-stamps-key", "Reply", COMMIT, " || change.kind == remove", "", DELETE),
    Mutation("batch-awaits-appends", "Reply", BATCH, "catalog_.log().await_appends();", "",
             OVERWRITE),
    Mutation("removal-holds-head", "Reply", SEGMENT_CLEANER, "catalog_.log().copy_head().hold()",
             "{}", EVICTION),

    Mutation("tier-sync", "Demote", "core/tier/tier_file.cpp", "device->sync()", "true", DEMOTED),
    Mutation("demoting-is-compacting", "Demote", DEMOTION, "Cleaning::compacting",
             "Cleaning::evicting", DEMOTED),
    Mutation("stubs-before-eviction", "Demote", "core/cleaner/tier_cleaner.cpp",
             "if (evicts) catalog_.segments().syncs().run();", "",
             "TierRulesOnDisk.APowerCutWhileSmallItemsAreEvictedLosesNoLargeOne",
             program="tier_test"),
    Mutation("refuse-after-asking", "Demote", "core/cleaner/quota_meter.cpp", "may_free_more) {",
             "ask) { const auto may_free_more = [answer = ask()] { return answer; };",
             "TierCapacity.WithoutEvictionNoWriteIsRefusedForValuesThatTheCleanerHasNotSeenYet",
             program="tier_test"),

    Mutation("stub-new-number", "Move", STUB_WRITER, "lock.next_sequence(catalog.log().eras())",
             "(static_cast<void>(lock), old.sequence())",
             "TierRules.AStubIsANewerRecordOfTheSameItem", program="tier_test"),
    Mutation("stub-replaced-something", "Move", STUB_WRITER, ".replaced_nothing = false",
             ".replaced_nothing = true", DROPPED_STUB, program="tier_test"),
    Mutation("demote-same-version", "Move", DEMOTION,
             "written->second.version == item.value_version()", "true",
             "LiveTierRaces.ADemotionDoesNotUndoAnAppend"),
    Mutation("demote-only-visible", "Move", DEMOTION,
             "catalog_.is_visible(catalog_.segments().record(item), now_)", "true",
             "LiveTierRaces.ADemotionDoesNotCarryAValuePastAFlush"),
    Mutation("compact-only-visible", "Move", PAGE_COMPACTION,
             "catalog_.is_visible(record, catalog_.clock().now())", "true",
             "LiveTierRaces.ACompactionDoesNotCarryAValuePastAFlush"),

    Mutation("free-epoch", "Free", PAGE_RECLAIMER, "catalog_.epochs().wait_out();", "",
             "LiveTierRaces.AValueThatIsMovedDuringItsReadIsNeverAMiss"),
    Mutation("free-sync", "Free", PAGE_RECLAIMER, "catalog_.segments().syncs().run();", "",
             "TierRaces.ACompactionLosesNothingWhereverItIsCut"),
    Mutation("free-only-counted", "Free", PAGE_RECLAIMER, "if (!is_counted) return false;",
             "static_cast<void>(is_counted);",
             "TierRules.NoPageIsTakenForDeadBeforeTheLogIsCounted", program="tier_test"),
    Mutation("open-durably", "Free", TIER_PAGES, "file.table.make_row_durable(page.number);", "",
             DEMOTED, after="TierPages::open("),

    Mutation("drop-durably", "Drop", TIER_PAGES, "file.table.make_row_durable(page.number);", "",
             "TierRaces.ADropIsDurableOnceAReplyRevealsIt", after="TierPages::free("),
    Mutation("drop-raises-generation", "Drop", TIER_PAGES, "row.generation + 1", "row.generation",
             DROPPED_STUB, program="tier_test"),
    Mutation("new-file-new-era", "Drop", TIER_PAGES, "era_of(stub.sequence()) < file->first_era",
             "false", "PageTables.TheStubsOfAForgottenFileStayDroppedInItsSuccessor",
             program="tier_test"),

    Mutation("read-verifies", "Read", "core/tier/entry.cpp", "header->checksum ==",
             "header->checksum != 1 +", "TierFaults.EveryFlippedBitOfAnEntryCostsItsItemAlone",
             program="tier_test"),
    Mutation("page-salt", "Read", "core/tier/tier_writer.cpp", "random_()", "std::uint64_t{1}",
             "TierFaults.AnOlderCopyOfTheFileYieldsNoOlderValue", program="tier_test"),
    Mutation("read-again-if-moved", "Read", TIER_FETCH, "|| pending.tier_read->stub() != stub", "",
             "TierRules.AFailedReadOfAnEarlierStubIsNotHeldAgainstTheItem", program="tier_test"),
    Mutation("erase-unreadable", "Read", TIER_FETCH, "locked.erase(Removal::evicted)",
             "(catalog_.index().erase(key.hash, locked.item()->reference), RequestStatus::done)",
             "TierFaults.AnItemWhoseValueCannotBeReadIsGoneForGood", program="tier_test"),

    Mutation("ahead-by-stub", "Ahead", TIER_FETCH,
             "std::ranges::find(ahead, stub, &TierRead::stub)", "ahead.end()",
             "TierReads.ThatWereStartedAheadDoNotOvertakeTheWritesBeforeThem",
             program="server_test"),

    Mutation("no-stubs-after-failure", "Deadline", DEMOTION,
             "if (!is_tier_working_) written_.clear();", "",
             "TierFaults.AfterAFailedWriteOrSyncThePoolEvictsAndLaterDemotesAgain",
             program="tier_test"),
    Mutation("queued-jobs-time-out", "Deadline", "core/tier/io_queue.cpp",
             "stuck_threads() >=", "stuck_threads() >",
             "IoQueueTest.AQueuedJobTimesOutOnlyOnceEveryThreadIsStuck", program="io_queue_test"),

    Mutation("promotion-rate", "Promote", "core/tier/tier.cpp", "taken < start + bytes_per_second",
             "true", "TierRules.OnlyAValueThatIsReadAgainSoonIsPromotedAndOnlyAFewEachSecond",
             program="tier_test"),

    Mutation("resume-spare-page", "Compact", PAGE_RECLAIMER, "writer_.resume(newest);", "",
             "TierCapacity.WithoutEvictionACompactionThatWasCutShortInTheLastPageGoesOn",
             program="tier_test"),
    Mutation("copies-end-with-their-page", "Compact", PAGE_RECLAIMER,
             " || compaction_->has_copies_in(page))", ")",
             "TierCompaction.CopiesThatWaitInAPageThatIsClosedGetNoStubsOnceItIsWrittenAgain",
             program="tier_test"),
    Mutation("entry-fits-page", "Compact", "core/tier/tier_writer.cpp",
             "page.page_bytes < kTierBlockBytes + bytes", "bytes == 0",
             "TierRules.NoEntryGoesIntoAPageThatIsTooSmallForIt", program="tier_test"),
    Mutation("compact-same-stub", "Compact", PAGE_COMPACTION, "record.stub() != stub",
             "record.stub().page() != stub.page()",
             "TierRules.CompactionTakesNoOldCopyOfAKeyForTheLiveOne", program="tier_test"),
]
