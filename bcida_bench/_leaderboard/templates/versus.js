// Sets two entries of a board against each other. The tests were made when the site was built.
"use strict";

{
  const section = document.getElementById("versus");
  const { names, subjects, scores, pairs } = JSON.parse(section.dataset.board);
  const form = section.querySelector("form");
  const choices = [form.elements.a, form.elements.b];
  const tenths = (value) => Math.round(Math.abs(value) * 10) / 10;
  const signed = (value) =>
    (tenths(value) ? (value > 0 ? "+" : "−") : "") + tenths(value).toFixed(1);
  const percent = (value) => signed(value).replace("+", "");

  const test = (a, b) => {
    if (a < b) return pairs[a][b - a - 1];
    const [difference, low, high, ...rest] = pairs[b][a - b - 1];
    return [-difference, high === null ? null : -high, low === null ? null : -low, ...rest];
  };

  const sentence = (a, b, differences) => {
    const [difference, low, high, p, holds] = test(a, b);
    const [winner, loser] = difference > 0 ? [names[a], names[b]] : [names[b], names[a]];
    let answer = holds ? `${winner} beats ${loser}.` : "This board cannot tell the two apart.";
    if (!p) answer = "There are too few subjects for a test.";
    const interval = low === null ? "" : `, 95 % interval ${signed(low)} to ${signed(high)}`;
    const chance = p ? `, p ${p.startsWith("<") ? `< ${p.slice(1)}` : `= ${p}`}` : "";
    const side = (sign) => differences.filter((each) => sign * each > 1e-6).length;
    return [
      answer,
      `${names[a]} less ${names[b]}: ${signed(difference)}${holds ? "*" : ""} points` +
        `${interval}${chance}. It is ahead for ${side(1)} of ${subjects.length} subjects, ` +
        `and behind for ${side(-1)}.`,
    ];
  };

  const subjectRow = (subject, own, other, reach) => {
    const row = section.querySelector("template").content.firstElementChild.cloneNode(true);
    const texts = [subject, percent(own), percent(other), signed(own - other)];
    texts.forEach((text, column) => (row.cells[column].textContent = text));
    const end = `${50 + (50 * (own - other)) / reach}%`;
    row.querySelector(".bar").setAttribute("x2", end);
    row.querySelector("circle").setAttribute("cx", end);
    row.classList.toggle("harmed", own < other - 1e-6);
    return row;
  };

  const draw = () => {
    const [a, b] = choices.map((choice) => choice.selectedIndex);
    const differences = scores[a].map((score, i) => score - scores[b][i]);
    const [answer, figures] =
      a === b ? ["Choose two different entries.", ""] : sentence(a, b, differences);
    section.querySelector(".answer b").textContent = answer;
    section.querySelector(".answer span").textContent = figures;
    const table = section.querySelector("table");
    table.hidden = a === b;
    table.tHead.rows[0].cells[1].textContent = names[a];
    table.tHead.rows[0].cells[2].textContent = names[b];
    const reach = Math.max(1, ...differences.map(Math.abs));
    table.tBodies[0].replaceChildren(
      ...subjects.map((subject, i) => subjectRow(subject, scores[a][i], scores[b][i], reach)),
    );
  };

  const readAddress = () => {
    const view = new URLSearchParams(location.hash.slice(1));
    const asked = choices.map((choice) => names.indexOf(view.get(choice.name)));
    if (asked[0] >= 0) choices[0].selectedIndex = asked[0];
    if (asked[1] >= 0) choices[1].selectedIndex = asked[1];
    else if (asked[0] >= 0) choices[1].selectedIndex = asked[0] === 0 ? 1 : 0;
    draw();
    if (asked[0] >= 0) section.scrollIntoView();
  };

  for (const [place, choice] of choices.entries()) {
    choice.append(...names.map((name) => new Option(name, name)));
    choice.selectedIndex = place;
  }
  form.addEventListener("input", () => {
    const view = new URLSearchParams(location.hash.includes("=") ? location.hash.slice(1) : "");
    for (const choice of choices) view.set(choice.name, choice.value);
    history.replaceState(null, "", `#${view}`);
    draw();
  });
  window.addEventListener("hashchange", readAddress);
  section.hidden = false;
  readAddress();
}
