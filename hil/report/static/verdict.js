// The top of a run's page: its verdict, and the figures behind it.

const VERDICT_TONES = { pass: "good", fail: "bad", error: "bad" };
const LATENCIES = { estimate: ["Estimate", ORANGE], bench: ["Bench", BLUE], end_to_end: ["End to end", PURPLE] };
const COUNTERS = [
  "absent",
  "late_frames",
  "bad_frames",
  "flagged_frames",
  "duplicate_frames",
  "future_frames",
  "uneven_stamps",
  "reordered_frames",
  "reconnects",
];

const missCount = ({ instants }) => instants.total - instants.on_time;
const scoredFaults = (summary) => summary.faults.filter((fault) => fault.reached);
const detectedOf = (summary) =>
  `${scoredFaults(summary).filter((fault) => fault.detected).length} of ${scoredFaults(summary).length}`;
const verdictBadge = (verdict) => badge(VERDICT_TONES[verdict] || "unsure", verdict);
const startOf = (summary) => `${summary.start.slice(0, 19).replace("T", " ")} UTC`;

function heading(kind, title, mark, facts) {
  return [
    el("p", { class: "kicker" }, `gridhil · ${kind}`),
    el("div", { class: "title" }, el("h1", {}, title), mark),
    el("p", { class: "remark" }, facts.filter(Boolean).join(" · ")),
  ];
}

function verdictSection(view, { summary, span_s, alarm_count, live }) {
  const {
    instants,
    latency_ms: { bench },
    voltage_error_pu: error,
  } = summary;
  const facts = [
    summary.method ? `${summary.method} estimator` : "no estimator",
    `${summary.clock} clock`,
    `${seconds(span_s[1])} at ${figure(summary.rate_hz)} a second`,
    summary.clock === "real" && startOf(summary),
  ];
  const marks = live
    ? badge("idle", "running")
    : [summary.interrupted && badge("unsure", "interrupted"), verdictBadge(summary.verdict)];
  const checks = [...summary.checks].sort((a, b) => (a.passed === true) - (b.passed === true));
  return [
    heading(live ? "live view" : "run report", summary.rig, marks, facts),
    tiles([
      [
        "On time",
        instants.total ? `${+(Math.floor((1e4 * instants.on_time) / instants.total) / 100)}\u00a0%` : "–",
        `${whole(missCount(summary))} missed of ${counted(instants.total, "instant")}`,
      ],
      bench && ["Bench latency, p99", figure(bench.p99, "ms"), `median ${figure(bench.p50, "ms")}`],
      error && ["Voltage error, RMS", percent(error.rms), `at worst ${percent(error.max)}`],
      scoredFaults(summary).length && [
        "Faults detected",
        detectedOf(summary),
        `${summary.faults.filter((each) => each.blamed_right).length} blamed right`,
      ],
      ["Alarms", whole(alarm_count), `${whole(summary.false_alarms.count)} false`],
    ]),
    table(
      view,
      "checks",
      [
        ["Check", (check) => check.name],
        ["Result", (check) => resultBadge(check.passed)],
        ["Value", (check) => check.value ?? "no data"],
        ["Limit", (check) => check.limit],
        ["Note", (check) => check.note, "prose"],
      ],
      checks,
    ),
    summary.notes.length > 0 &&
      el(
        "ul",
        { class: "remark" },
        summary.notes.map((note) => el("li", {}, note)),
      ),
  ];
}
