// Faults, alarms and misses on one time axis, a lane for each device.

const MOST_LANES = 24;
const [LANE_HEIGHT, BAR_HEIGHT] = [46, 11];

function roundTicks(least, most, count) {
  const rough = (most - least) / count;
  const step = [1, 2, 5, 10].map((each) => each * 10 ** Math.floor(Math.log10(rough))).find((each) => each >= rough);
  const first = Math.ceil(least / step);
  return Array.from({ length: Math.floor(most / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

function lanesOf(data) {
  const lanes = new Map();
  const add = (device, bar) => {
    const name = lanes.has(device) || lanes.size < MOST_LANES ? device : "other devices";
    lanes
      .set(name, lanes.get(name) || [])
      .get(name)
      .push(bar);
  };
  const barOf = (each, kind, row) => ({ ...each, style: kind, row, text: `${each.kind} ${siteOf(each)}` });
  for (const fault of data.summary.faults) add(fault.device || "whole bench", barOf(fault, "fault", 0));
  for (const alarm of data.summary.alarms)
    add(alarm.device || "whole bench", barOf(alarm, alarm.explained ? "alarm" : "false-alarm", 1));
  (data.stages_ms.missed || []).forEach((value, k) => {
    const bar = { start_s: data.times_s[k], end_s: data.times_s[k], style: "miss", row: 0.5, text: "miss" };
    if (value != null)
      lanes
        .set("deadline misses", lanes.get("deadline misses") || [])
        .get("deadline misses")
        .push(bar);
  });
  return [...lanes];
}

function timeline(view, data) {
  const lanes = lanesOf(data);
  if (!lanes.length) return null;
  const [from, to] = view.zoom || data.span_s;
  const paint = (canvas, width) => {
    const [left, right, bottom] = [
      width < 600 ? 8 : AXIS_WIDTH + LABEL_SIZE,
      width - RIGHT_MARGIN,
      lanes.length * LANE_HEIGHT,
    ];
    const x = (time) => left + ((right - left) * (Math.min(Math.max(time, from), to) - from)) / (to - from);
    const ticks = roundTicks(from, to, width / 90).map((time) => [
      svg("line", { class: "rule", x1: x(time), x2: x(time), y1: 0, y2: bottom + 4 }),
      svg("text", { x: x(time), y: bottom + 18, "text-anchor": "middle" }, precise(time)),
    ]);
    const rect = (bar, top) => {
      const place = { x: x(bar.start_s), y: top + 18 + bar.row * (BAR_HEIGHT + 1), height: BAR_HEIGHT, rx: 1.5 };
      const hint = svg("title", {}, `${bar.text}, ${seconds(bar.start_s)} to ${seconds(bar.end_s)}`);
      return svg("rect", { ...place, class: bar.style, width: Math.max(3, x(bar.end_s ?? to) - place.x) }, hint);
    };
    const rows = lanes.map(([name, bars], k) => [
      svg("line", { class: "rule", x1: left, x2: right, y1: (k + 1) * LANE_HEIGHT, y2: (k + 1) * LANE_HEIGHT }),
      svg("text", { class: "name", x: left + 4, y: k * LANE_HEIGHT + 14 }, name),
      bars.filter((bar) => bar.start_s <= to && (bar.end_s ?? to) >= from).map((bar) => rect(bar, k * LANE_HEIGHT)),
    ]);
    const label = svg("text", { x: (left + right) / 2, y: bottom + 36, "text-anchor": "middle" }, "Time (s)");
    canvas.append(
      svg("svg", { width, height: bottom + 42, role: "img", "aria-label": "Timeline" }, ticks, rows, label),
    );
  };
  const styles = new Set(lanes.flatMap(([, bars]) => bars.map((bar) => bar.style)));
  const entries = [
    ["fault", "Injected fault"],
    ["alarm", "Alarm"],
    ["false-alarm", "False alarm"],
    ["miss", "Deadline miss"],
  ];
  return panel(view, null, paint, key(...entries.filter(([style]) => styles.has(style))));
}
