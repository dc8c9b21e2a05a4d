"""Every Prometheus metric of the worker. Sum or take the maximum across workers.

Label values come from fixed words, partition numbers and the model, never from a message.
Counters count work done, so what is read again after a crash counts again.
"""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

# The values of the label `topic`. They do not carry the topic prefix.
TOPICS = ("status", "contracts", "stops", "replacements", "trucks")
# The values of the label `band`: the age at the next stop, as a share of the threshold there.
BANDS = ("0-25%", "25-50%", "50-75%", "75-100%", "100%+", "no threshold")

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 3600)


def _counter(name: str, text: str, *labels: str) -> Counter:
    return Counter(name, text, labels, registry=REGISTRY)


def _gauge(name: str, text: str, *labels: str) -> Gauge:
    return Gauge(name, text, labels, registry=REGISTRY)


def _histogram(name: str, text: str) -> Histogram:
    return Histogram(name, text, registry=REGISTRY, buckets=_SECONDS)


# The pipeline.
MESSAGES = _counter("fleetwear_messages_total", "Messages read.", "topic")
RECORDS = _counter("fleetwear_records_total", "Status records accepted, late ones included.")
LATE = _counter("fleetwear_late_records_total", "Records older than their truck's window.")
REJECTS = _counter("fleetwear_rejects_total", "Messages that could not be used.", "reason")
REPAIRS = _counter("fleetwear_repaired_fields_total", "Bad fields dropped or mended.", "reason")
FORWARDED = _counter(
    "fleetwear_forwarded_messages_total", "Messages passed on to their truck's partition.", "topic"
)
EXPIRED = _counter(
    "fleetwear_expired_messages_total", "Offsets that Kafka deleted before they were read.", "topic"
)
ERASED = _counter("fleetwear_erased_messages_total", "Messages of erased trucks, dropped.")
LOSSES = _gauge("fleetwear_losses", "Damaged files set aside, and gaps in the input topics.")
LAG = _gauge("fleetwear_lag_messages", "Messages not yet applied.", "topic", "partition")
RECORD_DELAY = _histogram(
    "fleetwear_record_delay_seconds", "From a fetch's first Kafka timestamp to the ages."
)
CHECKPOINT_TIME = _histogram("fleetwear_checkpoint_duration_seconds", "Time of one checkpoint.")
CHECKPOINT_AGE = _gauge(
    "fleetwear_checkpoint_age_seconds", "Time since all that had been read was last durable."
)
FAILURES = _counter(
    "fleetwear_failures_total",
    "Failed attempts: kafka, store, local_state, upkeep or refit.",
    "source",
)
REBALANCES = _counter("fleetwear_rebalances_total", "Assignments taken up.")
PARTITIONS = _gauge("fleetwear_owned_partitions", "Partitions that this worker owns.")
READY = _gauge("fleetwear_ready", "1 while the worker has its state and can commit.")
POLICY = _gauge("fleetwear_policy_info", "The policy in force.", "version")
MODEL_VERSION = _gauge("fleetwear_model_version_info", "The learned version in force.", "version")
DECISIONS = _counter(
    "fleetwear_decisions_total", "Decisions and revisions published.", "component", "action"
)
ALERTS = _counter("fleetwear_alerts_total", "Dealer alerts and call-ins sent.", "kind")

# Each worker reports the partitions that it owns.
TRUCKS = _gauge("fleetwear_trucks", "Trucks known.", "partition")
SILENT = _gauge("fleetwear_silent_trucks", "Trucks that have stopped sending.", "partition")
DOUBTS = _gauge("fleetwear_doubts", "Trucks whose advice is in doubt.", "code", "partition")
STALE = _gauge("fleetwear_stale_trucks", "Trucks waiting to be rebuilt.", "partition")
HELD = _gauge("fleetwear_held_trucks", "Trucks whose advice waits for their history.", "partition")
CLOCK = _gauge("fleetwear_clock_timestamp_seconds", "Decisions are made up to here.", "partition")
BY_PARTITION = (LAG, TRUCKS, SILENT, DOUBTS, STALE, HELD, CLOCK)

# The owner of partition 0 reports the whole fleet.
OPEN_ALERTS = _gauge("fleetwear_open_alerts", "Replacements advised for coming stops.", "component")
EXPECTED_SAVING = _gauge(
    "fleetwear_expected_saving", "Of the open alerts, in the model's currency.", "component"
)
WEAR = _gauge("fleetwear_trucks_by_wear", "Trucks by age against threshold.", "component", "band")
FAILURES_SEEN = _gauge("fleetwear_part_failures_seen", "Failures of watched parts.", "component")
FAILURES_EXPECTED = _gauge(
    "fleetwear_part_failures_expected", "Those that the model in force expects.", "component"
)
DISAGREES = _gauge(
    "fleetwear_model_disagrees", "1 if they differ beyond chance, with no learning.", "component"
)
OF_THE_FLEET = (OPEN_ALERTS, EXPECTED_SAVING, WEAR, FAILURES_SEEN, FAILURES_EXPECTED, DISAGREES)
