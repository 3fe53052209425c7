"""Every safety step, of the store and of replication."""

from group_mutations import GROUP_MUTATIONS
from mutations import STORE_MUTATIONS
from stream_mutations import STREAM_MUTATIONS

MUTATIONS = [*STORE_MUTATIONS, *STREAM_MUTATIONS, *GROUP_MUTATIONS]
