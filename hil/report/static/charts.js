// Charts, on uPlot. The colours are Okabe and Ito's, which stay apart under colour blindness.

const [BLUE, ORANGE, GREEN, PURPLE, SKY, RED] = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const [INK, GREY, RULE] = ["#1c2530", "#5d6875", "#e9ecf0"];
const PALETTE = [BLUE, ORANGE, GREEN, PURPLE, SKY, INK];
const DASHED = [6, 4];
const FONT = "12px system-ui, 'Segoe UI', 'Liberation Sans', sans-serif";
const [AXIS_WIDTH, LABEL_SIZE, RIGHT_MARGIN] = [56, 18, 14];

const precise = (value) => (value == null ? "" : String(+value.toPrecision(7)));
const isDecade = (value) => Math.abs(Math.log10(value) - Math.round(Math.log10(value))) < 1e-9;

const fitTicks = (_, ticks) => Math.max(AXIS_WIDTH, ...(ticks || []).map((tick) => 7.5 * tick.length + 14));

function axis(label, isLog, more) {
  const lines = { stroke: RULE, width: 1 };
  const values = (_, ticks) => ticks.map(precise);
  const common = { label, values, stroke: GREY, font: FONT, labelFont: FONT, labelSize: LABEL_SIZE };
  const filter = (_, ticks) => ticks.map((tick) => (isDecade(tick) ? tick : null));
  return {
    ...common,
    grid: lines,
    ticks: { ...lines, size: 4 },
    ...(isLog && { filter, grid: { ...lines, filter } }),
    ...more,
  };
}

// A value between two gaps has no line, and would not be seen without a dot.
function loners(plot, index) {
  const values = plot.data[index];
  const alone = values.flatMap((value, k) =>
    value != null && values[k - 1] == null && values[k + 1] == null ? [k] : [],
  );
  return alone.length ? alone : null;
}

// A line is {name, values, colour}, and may have a dash, a width, dots in place of the line, or dots on it (marked).
function seriesOf(line, joined) {
  const dots = { show: true, size: line.dots || 6, width: 0, fill: line.colour };
  return {
    label: line.name,
    stroke: line.colour,
    width: line.width || 1.25,
    dash: line.dash,
    spanGaps: joined,
    value: (_, value) => precise(value),
    points: line.dots || line.marked ? dots : { ...dots, show: false, size: 3, filter: joined ? () => null : loners },
    ...(line.dots && { paths: () => null }),
  };
}

function chart(view, title, { x, lines, xLabel, yLabel, xScale = {}, yScale = {}, xAxis, hooks, joined, isTimed }) {
  const drawn = lines.filter((line) => line.values);
  if (!drawn.length) return null;
  return panel(view, title, (canvas, width) => {
    const options = {
      width,
      height: width < 480 ? 210 : 240,
      padding: [10, RIGHT_MARGIN, 0, 0],
      scales: { x: { time: false, ...xScale }, y: yScale },
      axes: [axis(xLabel, xScale.distr, { size: 28, ...xAxis }), axis(yLabel, yScale.distr, { size: fitTicks })],
      series: [{ label: xLabel, value: (_, value) => precise(value) }, ...drawn.map((line) => seriesOf(line, joined))],
      cursor: { y: false, drag: { x: Boolean(isTimed), setScale: false } },
      hooks: hooks || {},
    };
    view.plots.push(new uPlot(options, [x, ...drawn.map((line) => line.values)], canvas));
  });
}

// All charts over time share one zoom: drag to set it, double-click to clear it.
function timeChart(view, data, title, yLabel, lines, yScale) {
  const zoomTo = (span) => {
    view.zoom = span;
    setTimeout(view.redraw);
  };
  const hooks = {
    setSelect: [
      (plot) => {
        const { left, width } = plot.select;
        if (width > 3) zoomTo([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
      },
    ],
    ready: [(plot) => plot.over.addEventListener("dblclick", () => zoomTo(null))],
  };
  const [min, max] = view.zoom || data.span_s;
  const xScale = { min, max, range: () => [min, max] };
  return chart(view, title, {
    x: data.times_s,
    lines,
    xLabel: "Time (s)",
    yLabel,
    xScale,
    yScale,
    hooks,
    isTimed: true,
  });
}

const FROM_ZERO = { range: (_, least, most) => uPlot.rangeNum(Math.min(0, least), most || 1, 0.1, true) };
const coloured = (lines) => lines.map((line, k) => ({ ...line, colour: PALETTE[k % PALETTE.length] }));

// Curves with an x of their own, on one that has them all.
function merged(curves) {
  const x = [...new Set(curves.flatMap((curve) => curve.x))].sort((a, b) => a - b);
  const lines = curves.map((curve) => {
    const byX = new Map(curve.x.map((at, k) => [at, curve.y[k]]).reverse());
    return { ...curve, values: x.map((at) => byX.get(at) ?? null) };
  });
  return { x, lines, joined: true };
}

function decades(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)].map(Math.log10);
  const range = [10 ** Math.floor(least), 10 ** Math.max(Math.ceil(most), Math.floor(least) + 1)];
  return { distr: 3, range: () => range };
}

// A curve is a line with `ms` and `percent` in place of values.
function distributionChart(view, title, curves) {
  if (!curves.length) return null;
  const { x, ...rest } = merged(
    curves.map((each) => ({ ...each, x: each.ms.map((ms) => Math.max(ms, 0.001)), y: each.percent })),
  );
  const scales = { xScale: decades(x), yScale: decades(curves.flatMap((curve) => curve.percent)) };
  return chart(view, title, { x, ...rest, ...scales, xLabel: "Latency (ms)", yLabel: "Instants this slow (%)" });
}
