// The sections of a sweep's page.

const pointText = (point) =>
  Object.entries(point)
    .map(([name, value]) => `${name} = ${typeof value === "object" ? JSON.stringify(value) : value}`)
    .join(", ");

function sweepSummary(view, { results }) {
  const points = new Set(results.rows.map((row) => pointText(row.point)));
  const facts = [
    counted(points.size, "point"),
    `up to ${counted(results.seeds, "seed")} each, from seed ${results.first_seed}`,
    "virtual clock",
  ];
  return [
    heading("sweep report", results.rig, null, facts),
    table(
      view,
      "smallest",
      [
        ["Smallest fault caught", (found) => `${found.key}, ${percent(found.target)} of the time`],
        ["At", (found) => pointText(found.point)],
        ["Size", (found) => found.size ?? badge("bad", "none in range")],
        ["Surely above", (found) => found.above],
        ["Surely at most", (found) => found.at_most],
      ],
      results.smallest || [],
    ),
  ];
}

function intervalPainter(curves) {
  return (plot) => {
    const { ctx } = plot;
    const cap = 4 * devicePixelRatio;
    ctx.save();
    ctx.lineWidth = devicePixelRatio;
    curves.forEach((curve, index) => {
      if (!plot.series[index + 1].show) return;
      ctx.strokeStyle = curve.colour;
      ctx.beginPath();
      curve.x.forEach((at, k) => {
        if (curve.low[k] == null) return;
        const [x, low, high] = [
          plot.valToPos(at, "x", true),
          ...[curve.low[k], curve.high[k]].map((y) => plot.valToPos(y, "y", true)),
        ];
        for (const [a, b, c, d] of [
          [x, low, x, high],
          [x - cap, low, x + cap, low],
          [x - cap, high, x + cap, high],
        ]) {
          ctx.moveTo(a, b);
          ctx.lineTo(c, d);
        }
      });
      ctx.stroke();
    });
    ctx.restore();
  };
}

function sweepChart(view, { axis: across, curves }, title, yLabel, field, more) {
  const lines = coloured(
    curves
      .filter((curve) => curve[field].some((y) => y != null))
      .map((curve) => ({ ...curve, y: curve[field], marked: true })),
  );
  if (!lines.length) return null;
  const { x, ...rest } = merged(lines);
  const pad = (x.at(-1) - x[0] || 1) / 20;
  const xScale = across.is_log ? decades(x) : { range: () => [x[0] - pad, x.at(-1) + pad] };
  const xAxis = across.names && { splits: () => x, values: () => x.map((k) => across.names[k]) };
  return chart(view, title, {
    x,
    ...rest,
    xScale,
    xAxis,
    xLabel: across.label,
    yLabel,
    yScale: FROM_ZERO,
    ...more?.(lines),
  });
}

function curveSection(view, data) {
  const title = `Probability of detection, with ${percent(data.results.confidence)} intervals`;
  const withIntervals = (lines) => ({ yScale: { range: () => [-3, 103] }, hooks: { draw: [intervalPainter(lines)] } });
  return (
    data.curves.length > 0 && [
      data.curves.length < data.curve_count &&
        remark(`The first ${data.curves.length} of ${data.curve_count} curves; the table has all.`),
      sweepChart(view, data, title, "Detected (%)", "probability", withIntervals),
      pair(
        sweepChart(view, data, "Median time to detection", "Time (ms)", "after_ms"),
        sweepChart(view, data, "Voltage error, RMS", "Error (% of nominal)", "voltage_error"),
      ),
    ]
  );
}

function pointSection(view, { results }) {
  const interval = (row) =>
    row.scored ? `${Math.floor(100 * row.probability_low)} to ${Math.ceil(100 * row.probability_high)}\u00a0%` : null;
  return table(
    view,
    "rows",
    [
      ["Point", (row) => pointText(row.point)],
      ["Fault", (row) => row.kind && `${row.kind} ${siteOf(row)}`],
      ["Detected", (row) => (row.scored ? `${row.detected} of ${row.scored}` : row.kind && "not reached"), "number"],
      ["Interval", interval, "number"],
      ["Blamed right", (row) => (row.scored ? whole(row.blamed_right) : null), "number"],
      ["Voltage error", (row) => percent(row.voltage_error_pu), "number"],
      ["False alarms", (row) => whole(row.false_alarms), "number"],
      ["Passed", (row) => `${row.passed} of ${row.trials}`, "number"],
    ],
    results.rows,
  );
}

const SWEEP_SECTIONS = [
  ["verdict", null, sweepSummary],
  ["curves", "Curves", curveSection],
  ["points", "Every point", pointSection],
];
