const byId = (id) => document.getElementById(id);
const series = JSON.parse(byId("frames").textContent);
const slider = byId("time");
let timer = null;

function circle([x, y, radius, lasting]) {
  const mark = document.createElementNS(byId("marks").namespaceURI, "circle");
  mark.setAttribute("cx", x);
  mark.setAttribute("cy", y);
  mark.setAttribute("r", radius);
  mark.setAttribute("class", lasting ? "lasting" : "passing");
  return mark;
}

function show() {
  const frame = series[slider.value];
  document.querySelectorAll(".map img").forEach((image, k) => (image.src = frame.images[k]));
  byId("when").textContent = `${frame.label}: ${frame.count} hotspots`;
  byId("marks").replaceChildren(...(byId("marked").checked ? frame.hotspots.map(circle) : []));
}

function advance() {
  slider.value = (Number(slider.value) + 1) % series.length;
  show();
}

byId("play").addEventListener("click", () => {
  timer = timer ? clearInterval(timer) : setInterval(advance, 200);
  byId("play").textContent = timer ? "Pause" : "Play";
});
slider.addEventListener("input", show);
byId("marked").addEventListener("change", show);
show();
