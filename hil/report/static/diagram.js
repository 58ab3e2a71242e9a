// The one-line diagram. As buses get closer they lose first their bars, then their names; alarms always show.

const MARGIN = 34;
const [ROOM_FOR_BARS, ROOM_FOR_NAMES, MOST_HINTED] = [70, 30, 3000];

function fitted(places, width) {
  const [long, short] = [0, 1].map((side) => places.reduce((most, place) => Math.max(most, place[side]), 0.01));
  const isUpright = width < 600 && long * ROOM_FOR_BARS > width;
  const [across, down] = isUpright ? [short, long] : [long, short];
  const xScale = Math.min((width - 2 * MARGIN) / across, 150);
  const yScale = Math.min(Math.max(xScale, isUpright ? 44 : 0), (isUpright ? 1000 : 700) / down);
  const left = (width - across * xScale) / 2;
  const points = places
    .map(([a, b]) => (isUpright ? [b, a] : [a, b]))
    .map(([x, y]) => [left + x * xScale, MARGIN + y * yScale]);
  const room = Math.min(Math.sqrt(xScale * yScale), Math.sqrt((width * (down * yScale + 2 * MARGIN)) / places.length));
  return { points, height: down * yScale + 2 * MARGIN, room };
}

function converterSymbol([x, y], size, name) {
  const half = size / 2;
  const signs = size > 20 && [svg("text", { x: -9, y: -1 }, "~"), svg("text", { x: 1, y: 10 }, "=")];
  const box = svg("path", { d: `M${-half} ${-half}h${size}v${size}h${-size}zM${-half} ${half}L${half} ${-half}` });
  return svg("g", { class: "converter", transform: `translate(${x} ${y})` }, box, signs, svg("title", {}, name));
}

// Of eight sides, the name takes the one furthest from the bus's lines and from other names and buses.
function nameSpot([x, y], neighbours, taken, reach) {
  const crowding = ([a, b]) =>
    neighbours.reduce(
      (sum, [c, d]) => sum + Math.max(0, Math.cos(Math.atan2(d - y, c - x) - Math.atan2(b - y, a - x))) ** 4,
      0,
    ) + taken.reduce((sum, [c, d]) => sum + 3 * (Math.abs(c - a) < 18 && Math.abs(d - b) < 12), 0);
  const spots = [6, 2, 0, 4, 7, 5, 1, 3].map((k) => [
    x + 1.3 * reach * Math.cos((k * Math.PI) / 4),
    y + reach * Math.sin((k * Math.PI) / 4),
  ]);
  return spots.reduce((best, spot) => (crowding(spot) < crowding(best) - 0.01 ? spot : best));
}

function paintDiagram(grid, canvas, width) {
  const { points, height, room } = fitted(grid.places, width);
  const [pmus, alarmed] = [new Set(grid.pmus), new Set(grid.alarmed)];
  const hasBars = room >= ROOM_FOR_BARS && points.length <= 40;
  const radius = hasBars ? 7 : Math.min(4.5, Math.max(1, room / 8));
  const wires = Object.entries(grid.links).map(([kind, links]) =>
    svg("path", { class: `wire ${kind}`, d: links.map(([a, b]) => `M${points[a]}L${points[b]}`).join("") }),
  );
  const converters = grid.links.converter.map(([a, b], k) =>
    converterSymbol(
      [0, 1].map((side) => (points[a][side] + points[b][side]) / 2),
      hasBars ? 24 : 10,
      grid.converters[k],
    ),
  );
  const links = Object.values(grid.links).flat();
  const taken = [...points];
  const buses = points.map(([x, y], k) => {
    const devices = grid.devices[k] || [];
    const kind = pmus.has(k) ? "pmu" : devices.length ? "sensor" : "bare";
    const mark =
      kind === "sensor"
        ? svg("path", {
            class: kind,
            d: `M${x - 1.3 * radius} ${y}L${x} ${y - 1.3 * radius}L${x + 1.3 * radius} ${y}L${x} ${y + 1.3 * radius}z`,
          })
        : svg("circle", { class: kind, cx: x, cy: y, r: kind === "bare" ? 0.7 * radius : radius });
    const parts = [
      alarmed.has(k) && svg("circle", { class: "alarmed", cx: x, cy: y, r: radius + 6 }),
      hasBars && svg("path", { class: `bar ${k < grid.first_dc ? "ac" : "dc"}`, d: `M${x} ${y - 20}v40` }),
      (kind !== "bare" || !hasBars) && mark,
      points.length <= MOST_HINTED && svg("title", {}, [`Bus ${grid.names[k]}`, ...devices].join(" · ")),
    ];
    if (room >= ROOM_FOR_NAMES || (alarmed.has(k) && alarmed.size <= 30)) {
      const neighbours = links.flatMap(([a, b]) => (a === k ? [points[b]] : b === k ? [points[a]] : []));
      const spot = hasBars ? [x, y - 29] : nameSpot([x, y], neighbours, taken, radius + (alarmed.has(k) ? 14 : 8));
      taken.push(spot);
      parts.push(
        svg("text", { class: hasBars || alarmed.has(k) ? "name" : "small", x: spot[0], y: spot[1] + 4 }, grid.names[k]),
      );
      if (hasBars && devices.length)
        parts.push(svg("text", { class: "small", x, y: y + 33 }, devices[0] + (devices[1] ? " …" : "")));
    }
    return svg("g", {}, parts);
  });
  const attributes = { width, height: height + 6, class: "diagram", role: "img", "aria-label": "One-line diagram" };
  canvas.append(svg("svg", attributes, wires, converters, buses));
}

function oneLine(view, grid) {
  const dcBuses = grid.names.length - grid.first_dc;
  const legend = key(
    ["ac", "AC branch"],
    dcBuses && ["dc", "DC line"],
    grid.converters.length && ["converter", "Converter"],
    grid.pmus.length && ["pmu", "PMU"],
    Object.keys(grid.devices).length > grid.pmus.length && ["sensor", "Other device"],
    grid.alarmed.length && ["alarmed", "Named by an alarm"],
  );
  const title = [counted(grid.first_dc, "AC bus", "AC buses"), dcBuses && counted(dcBuses, "DC bus", "DC buses")];
  return panel(view, title.filter(Boolean).join(" and "), (canvas, width) => paintDiagram(grid, canvas, width), legend);
}
