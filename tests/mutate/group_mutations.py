"""The safety steps of replication's decisions. Each belongs to a rule in "The rules" of
docs/replication-groups.md.
"""

from functools import partial

from mutations import Mutation

FOLDER = "server/replication/coordination/"
COORDINATOR = FOLDER + "group_coordinator.cpp"
ELECTION = FOLDER + "election.cpp"
GROUP_KEYS = FOLDER + "group_keys.cpp"
IN_SYNC_SET = FOLDER + "in_sync_set.cpp"
LEADERSHIP = FOLDER + "leadership.cpp"
OBJECTION = FOLDER + "objection.cpp"
PRIMARY_LINK = FOLDER + "primary_link.cpp"
REPLICA_LINKS = FOLDER + "replica_links.cpp"
SESSION = FOLDER + "etcd_session.cpp"

COUNTED_LEASE = "LeaseRule.ItCountsFromTheRequestAndOnlyOnceTheKeysHaveBeenRead"
FIRST_TRANSACTION = "WinningRule.TheWinnerAloneIsTheSetFromItsFirstTransaction"
KEPT_PROMISE = "NoEtcdRule.MembersKeepTheirPromiseThoughTheLeadersKeyHasGone"
LOST_MEMBER = "SetRule.NothingIsAcknowledgedWithoutAMemberUntilEtcdHasDroppedIt"
MEMBERS_CEILING = "CasRule.WithoutEtcdTheMembersStoreTheCeiling"
POWER_CUT = "IdentityRule.AfterAPowerCutNobodyStandsUntilAllHaveReported"
RETURNS_FIRST = "WinningRule.ADiesThenBTakesWritesAndDiesAndAReturnsFirst"
UNKNOWN_CEILING = "CasRule.WritesWaitAtACeilingThatNeitherEtcdNorAllMembersHave"
VANISHED_KEY = "WinningRule.TheWinnerWaitsOutThePrimarysLeaseAfterTheKeyVanishesEarly"
WITHOUT_BOTH = "LeaseRule.APrimaryWithoutEtcdAndAMemberStopsWhenItsLeaseEnds"

step = partial(Mutation, program="coordination_test")

GROUP_MUTATIONS = [
    step("lease-from-request", "Lease", SESSION, "on_lease(request, reply);",
         "on_lease({request.kind, now}, reply);", COUNTED_LEASE),
    step("renewal-needs-read", "Lease", SESSION, "lease_end_ = request.asked_at",
         "lease_end_at_view_ = lease_end_ = request.asked_at", COUNTED_LEASE),
    step("renewal-needs-keys", "Lease", LEADERSHIP, "if (session_.holds_keys()) {",
         "if (true) {", "Group.ForceDeposesAPrimaryThatDoesNotAnswer"),
    step("lease-as-asked", "Lease", SESSION,
         "std::min(std::chrono::seconds(reply.seconds), local_.settings().lease)",
         "std::chrono::seconds(reply.seconds)",
         "LeaseRule.ALongerLeaseThanWasAskedForDoesNotCount"),
    step("workers-check-lease", "Lease", LEADERSHIP, ".until = term_end_",
         ".until = Instant::max()", "LeaseRule.APausedPrimaryAnswersNothingOnceItHasASuccessor"),
    step("term-ends-with-lease", "Lease", LEADERSHIP, "now >= term_end_", "false", WITHOUT_BOTH),

    step("only-members-stand", "Winning", ELECTION, "return Standing::outsider;",
         "return Standing::intact;", RETURNS_FIRST),
    step("winner-raises-term", "Winning", ELECTION, "state.term = last_term + 1;",
         "state.term = std::max<std::uint64_t>(last_term, 1);", RETURNS_FIRST),
    step("winner-is-the-set", "Winning", ELECTION,
         "state.members = {{record.pool_id, record.starts, local_.settings().address}};",
         "state.members.insert(state.members.begin(),"
         " {record.pool_id, record.starts, local_.settings().address});", FIRST_TRANSACTION),
    step("wait-out-lease", "Winning", ELECTION,
         "now < vacant_since_ + at_least(view.state->lease)", "false", VANISHED_KEY),
    step("wait-out-primarys-lease", "Winning", ELECTION, "at_least(view.state->lease)",
         "at_least(local_.settings().lease)", VANISHED_KEY),
    step("successor-has-all", "Winning", LEADERSHIP,
         "set_.links_behind(pause_->position).empty()", "true",
         "Group.AHandoverLosesNothingEvenIfTheSuccessorDies"),

    step("add-when-caught-up", "The set", IN_SYNC_SET,
         "entry.must_apply && entry.replica.applied >= *entry.must_apply", "true",
         "SetRule.AReplicaIsAddedOnlyOnceItHasAllThatWasAcknowledged"),
    step("sync-awaits-members", "The set", LEADERSHIP,
         "set_.links_behind(pause_ ? pause_->position : UINT64_MAX)", "{}", LOST_MEMBER),
    step("drop-in-etcd-first", "The set", IN_SYNC_SET, " && !entry.may_be_listed", "", LOST_MEMBER),
    step("async-bounds-lag", "The set", LEADERSHIP, "set_.caught_up_at()", "Instant::max()",
         "SetRule.UnderAsyncRepliesWaitForAMemberThatLagsMoreThanIsStated"),
    step("member-once-sent", "The set", IN_SYNC_SET, "!entry.may_be_listed", "!entry.is_listed",
         "SetRule.ANodeIsAMemberFromWhenItsAdditionIsSent"),
    step("compare-leader", "The set", GROUP_KEYS,
         "transaction.conditions.push_back({prefix_ + std::string(kLeaderKey),"
         " view.leader_revision});", "", "SetRule.ALateChangeFailsOnceTheLeadersKeyHasGone"),
    step("compare-state", "The set", GROUP_KEYS,
         "transaction.conditions.push_back({prefix_ + std::string(kStateKey),"
         " view.state_revision});", "", "SetRule.ALateBidFailsOnceAnotherTermHasComeAndGone"),
    step("out-before-walk", "The set", LEADERSHIP, "!set_.has(replica.record.pool_id)",
         "!replica.is_accepted", "SetRule.AMemberBeginsNoWalkUntilItIsOutOfTheSet"),
    step("min-in-sync", "The set", LEADERSHIP, "set_.in_sync_nodes() < settings.min_in_sync",
         "false", "SetRule.WithTooFewInSyncWritesAreRefused"),

    step("pool-not-address", "Identity", ELECTION, "if (member == nullptr) return",
         "if (!state.members.empty() && state.members[0].address == local_.settings().address)"
         " return Standing::intact;\n  if (member == nullptr) return",
         "IdentityRule.AnEmptyPoolAtAMembersAddressStandsOnlyWithForce"),
    step("count-of-starts", "Identity", ELECTION, "record.starts < member->start", "false",
         "IdentityRule.ARestoredPoolStandsOnlyWithForceHoweverOftenItRestarts"),
    step("whole-pool", "Identity", ELECTION, "is_restored || record.whole_since_start == 0",
         "is_restored", "IdentityRule.ARepairedPoolStandsOnlyWithForce"),
    step("remember-power-cut", "Identity", ELECTION,
         "record.whole_since_start = record.starts + 1;", "", POWER_CUT),
    step("all-have-reported", "Identity", ELECTION, "report == nullptr ||", "report != nullptr &&",
         POWER_CUT),
    step("furthest-first", "Identity", ELECTION,
         " || report->position > local_.pool_at_start().position", "",
         "IdentityRule.AfterAPowerCutTheFurthestStands"),
    step("same-group-id", "Identity", OBJECTION, "own.group_id != offered.group_id", "false",
         "IdentityRule.APoolOfAnotherGroupKeepsItsItems"),
    step("no-lower-term", "Identity", OBJECTION, "own.term > offered.term", "false",
         "Standby.AReplicaRefusesALowerTerm"),
    step("pools-outrank-etcd", "Identity", ELECTION, "if (!is_behind) return false;",
         "if (!is_behind || !state->members.empty()) return false;",
         "Group.ThePoolsOutrankAnEtcdThatWasRestoredWhileAllWereDown"),
    step("skipped-terms", "Identity", ELECTION, "state.rebuilt_from = last_term;", "",
         "Group.ANewerPoolKeepsItsItemsIfTheGroupWasRebuiltWithoutIt"),

    step("promises-extend-term", "No etcd", LEADERSHIP, "std::max(lease_end_, promised_until)",
         "std::min(lease_end_, std::max(lease_end_, promised_until))",
         "NoEtcdRule.TheGroupGoesOnAndSaysSoOnce"),
    step("every-member-promises", "No etcd", IN_SYNC_SET, "if (entry.may_be_listed) least",
         "if (!entry.replica.is_slow) least", WITHOUT_BOTH),
    step("promise-is-kept", "No etcd", ELECTION, "now < promised_until",
         "promised_until == Instant::max()", KEPT_PROMISE),
    step("promise-from-request", "No etcd", REPLICA_LINKS,
         "std::min(acknowledgement.echoed, now)", "now",
         "NoEtcdRule.APromiseCountsFromThePrimarysRequest"),
    step("no-promise-while-standing", "No etcd", COORDINATOR, " || election_.is_standing()", "",
         "NoEtcdRule.ANodeThatStandsHasNoLinkOnWhichToPromise"),
    step("wait-after-start", "No etcd", ELECTION,
         "if (view.leader || has_changed || has_looked_away)",
         "if (state_revision_ >= 0 && (view.leader || has_changed || has_looked_away))",
         "NoEtcdRule.AMemberThatRestartsWaitsOutThePromiseThatItHasForgotten"),

    step("ids-below-ceiling", "CAS", LEADERSHIP, ".cas_limit = cas_limit_",
         ".cas_limit = UINT64_MAX", UNKNOWN_CEILING),
    step("every-member-has-ceiling", "CAS", LEADERSHIP, "set_.cas_ceiling()", "UINT64_MAX",
         UNKNOWN_CEILING),
    step("members-store-ceiling", "CAS", PRIMARY_LINK,
         "local_.raise_cas_ceiling(heartbeat.cas_ceiling);", "", MEMBERS_CEILING),
    step("start-at-own-ceiling", "CAS", ELECTION,
         "std::max(state.cas_ceiling, record.cas_ceiling)", "state.cas_ceiling", MEMBERS_CEILING),
    step("start-at-etcds-ceiling", "CAS", ELECTION,
         "std::max(state.cas_ceiling, record.cas_ceiling)", "record.cas_ceiling",
         "CasRule.AWinnerStartsAtTheCeilingInEtcd"),
]
