"""What a cache's fetches share."""

from dataclasses import dataclass, field

from node_agent.http.cache.budget import Budget
from node_agent.http.cache.predictor import Predictor
from node_agent.http.cache.purges import PurgeLog
from node_agent.http.cache.store import Store
from node_agent.http.config import Limits
from node_agent.http.fetching.forwarding import Forwarder
from node_agent.http.fetching.tasks import Tasks


@dataclass
class Context:
    """`memory` is for bodies on their way into the store, and `files` for slow readers."""

    store: Store
    purges: PurgeLog
    forwarder: Forwarder
    limits: Limits
    tasks: Tasks
    memory: Budget
    files: Budget
    predictor: Predictor = field(default_factory=Predictor)
