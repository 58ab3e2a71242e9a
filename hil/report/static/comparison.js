// The sections of a page that compares two runs, A and B.

const SIDES = [
  { name: "A", colour: BLUE },
  { name: "B", colour: ORANGE, dash: DASHED },
];
const COMPARED = [
  ["Instants", (summary) => summary.instants.total, whole],
  ["Missed", (summary) => (summary.instants.total ? missCount(summary) / summary.instants.total : null), percent],
  ...Object.entries(LATENCIES).flatMap(([name, [title]]) =>
    [
      ["median", "p50"],
      ["p99", "p99"],
      ["worst", "max"],
    ].map(([word, rank]) => [
      `${title} latency, ${word}`,
      (summary) => summary.latency_ms[name]?.[rank],
      (ms) => figure(ms, "ms"),
    ]),
  ),
  ["Voltage error, RMS", (summary) => summary.voltage_error_pu?.rms, percent],
  ["Voltage error, worst", (summary) => summary.voltage_error_pu?.max, percent],
  ["Faults detected", (summary) => summary.faults.filter((fault) => fault.detected).length, whole],
  ["False alarms", (summary) => summary.false_alarms.count, whole],
];

const sideColumns = (cell, kind) => SIDES.map(({ name }, side) => [name, (row) => cell(row, side), kind]);

// The entries of both runs that have the same name, as [name, A's, B's].
function matched(lists, nameOf) {
  const byName = lists.map((list) => new Map(list.map((each) => [nameOf(each), each])));
  return [...new Set(byName.flatMap((each) => [...each.keys()]))].map((name) => [
    name,
    ...byName.map((each) => each.get(name)),
  ]);
}

function comparisonSummary(view, { runs, differences }) {
  const summaries = runs.map((run) => run.summary);
  const facts = [
    ["Verdict", (each) => [verdictBadge(each.verdict), each.interrupted && " interrupted"]],
    ["Folder", (each) => each.folder],
    ["Estimator", (each) => each.method ?? "none"],
    ["Clock", (each) => each.clock],
    ["Seed", (each) => String(each.seed)],
  ];
  const checkCell = (check) =>
    check && [resultBadge(check.passed), ` ${check.value ?? "no data"}, limit ${check.limit}`];
  return [
    heading("comparison", [...new Set(summaries.map((each) => each.rig))].join(" and "), null, []),
    table(
      view,
      "runs",
      [["Run", ([name]) => name], ...sideColumns(([, cell], side) => cell(summaries[side]), "prose")],
      facts,
    ),
    table(
      view,
      "checks",
      [["Check", ([name]) => name], ...sideColumns((row, side) => checkCell(row[side + 1]))],
      matched(
        summaries.map((each) => each.checks),
        (check) => check.name,
      ),
    ),
    el("h3", {}, "Where the rigs differ"),
    table(
      view,
      "differences",
      [["Key", ([name]) => name], ...sideColumns((row, side) => row[side + 1] ?? "not set", "prose")],
      differences,
    ) || remark("They are the same."),
  ];
}

function comparisonFigures(view, { runs }) {
  const rows = COMPARED.map(([name, of, show]) => ({ name, show, values: runs.map((run) => of(run.summary)) }));
  const change = ({ values: [a, b] }) =>
    a && b != null && a !== b ? `${b > a ? "+" : "−"}${percent(Math.abs(b / a - 1))}` : null;
  const curves = runs.flatMap((run, side) =>
    run.distributions.bench ? [{ ...SIDES[side], ...run.distributions.bench }] : [],
  );
  const errors = runs.flatMap((run, side) =>
    run.voltage_errors.rms ? [{ ...SIDES[side], dash: undefined, x: run.times_s, y: run.voltage_errors.rms }] : [],
  );
  view.unfolded.add("figures");
  return [
    table(
      view,
      "figures",
      [
        ["Figure", (row) => row.name],
        ...sideColumns((row, side) => row.show(row.values[side]), "number"),
        ["B against A", change, "number"],
      ],
      rows.filter((row) => row.values.some((value) => value != null)),
    ),
    pair(
      distributionChart(view, "Bench latency", curves),
      chart(view, "Voltage error, RMS over buses", {
        ...merged(errors),
        xLabel: "Time (s)",
        yLabel: "Error (% of nominal)",
        yScale: FROM_ZERO,
      }),
    ),
  ];
}

function comparisonFaults(view, { runs }) {
  const cell = (fault) =>
    fault && [faultBadge(fault), fault.detected && fault.after_ms != null && ` after ${figure(fault.after_ms, "ms")}`];
  const rows = matched(
    runs.map((run) => run.summary.faults),
    (fault) => `${fault.kind} ${siteOf(fault)}, at ${seconds(fault.start_s)}`,
  );
  return [
    table(view, "faults", [["Fault", ([name]) => name], ...sideColumns((row, side) => cell(row[side + 1]))], rows),
    runs.map((run, side) => [
      el("h3", {}, `Run ${SIDES[side].name}`),
      timeline(view, run) || remark("No fault, alarm or miss."),
    ]),
  ];
}

const COMPARISON_SECTIONS = [
  ["verdict", null, comparisonSummary],
  ["figures", "Figures", comparisonFigures],
  ["faults", "Faults and alarms", comparisonFaults],
];
