// Sorts and filters a board's table. The view lives in the address, so that a link keeps it.
"use strict";

const form = document.getElementById("filters");
const more = document.getElementById("more");
const table = document.getElementById("board");
const headings = [...table.querySelectorAll("th[data-sort]")];
const rows = [...table.tBodies[0].rows];
const CHECKS = ["rerun-differs", "not-verified", "recomputed", "rerun-agrees", "reproduced"];
const FIRST_ROWS = 100; // laying out a thousand on every keystroke would be slow
const names = new Intl.Collator("en", { numeric: true });
let sort, order, all;

function compare(first, second) {
  const a = first.dataset[sort], b = second.dataset[sort];
  if (a === "" || b === "") return (a === "") - (b === ""); // no value: last in either order
  let difference = a - b;
  if (sort === "method") difference = names.compare(a, b);
  if (sort === "check") difference = CHECKS.indexOf(a) - CHECKS.indexOf(b);
  return order === "ascending" ? difference : -difference;
}

function passes(row, filters) {
  const text = `${row.dataset.method} ${row.dataset.by}`.toLowerCase();
  return (
    filters.get("q").toLowerCase().split(/\s+/).every((word) => text.includes(word)) &&
    ["", row.dataset.check].includes(filters.get("check")) &&
    (!filters.has("tied") || row.classList.contains("tied")) &&
    (!filters.has("twin") || row.dataset.gain !== "")
  );
}

function draw() {
  const filters = new FormData(form);
  const found = rows.filter((row) => passes(row, filters)).sort(compare);
  const shown = all ? found : found.slice(0, FIRST_ROWS);
  const body = table.tBodies[0];
  if (shown.length !== body.rows.length || shown.some((row, i) => row !== body.rows[i])) {
    body.replaceChildren(...shown);
  }
  for (const heading of headings) {
    heading.setAttribute("aria-sort", heading.dataset.sort === sort ? order : "none");
  }
  const total = `${rows.length} ${rows.length === 1 ? "entry" : "entries"}`;
  document.getElementById("count").value =
    found.length < rows.length ? `${found.length} of ${total}` : total;
  document.getElementById("nothing").hidden = found.length > 0;
  more.hidden = shown.length === found.length;
  more.textContent = `Show all ${found.length}`;
}

function readAddress() {
  const view = new URLSearchParams(location.hash.slice(1));
  const heading = headings.find((th) => th.dataset.sort === view.get("sort")) ?? headings[0];
  sort = heading.dataset.sort;
  order = ["ascending", "descending"].find((o) => o === view.get("order")) ?? heading.dataset.first;
  all = view.has("all");
  form.elements.q.value = view.get("q") ?? "";
  form.elements.check.value = CHECKS.includes(view.get("check")) ? view.get("check") : "";
  for (const box of form.querySelectorAll("[type=checkbox]")) box.checked = view.has(box.name);
  draw();
}

function writeAddress() {
  const view = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
  if (sort !== "rank" || order !== "ascending") {
    view.set("sort", sort);
    view.set("order", order);
  }
  if (all) view.set("all", "on");
  const before = new URLSearchParams(location.hash.slice(1));
  for (const name of ["a", "b"]) if (before.has(name)) view.set(name, before.get(name)); // versus.js
  history.replaceState(null, "", `#${view}`);
  draw();
}

for (const heading of headings) {
  heading.addEventListener("click", () => {
    const reverse = order === "ascending" ? "descending" : "ascending";
    order = heading.dataset.sort === sort ? reverse : heading.dataset.first;
    sort = heading.dataset.sort;
    writeAddress();
  });
}
more.addEventListener("click", () => {
  all = true;
  writeAddress();
});
form.addEventListener("input", writeAddress);
form.addEventListener("submit", (event) => event.preventDefault());
window.addEventListener("hashchange", readAddress);
form.hidden = false;
readAddress();
