// Filters the lists of methods and boards. It asks for nothing, so it works from a file.
"use strict";

{
  const form = document.getElementById("find");
  const found = document.getElementById("found");
  const isAlwaysShown = !found.hidden;
  const plain = (text) => text.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "");
  const items = [...found.querySelectorAll("[data-item]")].map((element) => ({
    element,
    text: plain(`${element.textContent} ${element.dataset.words}`),
  }));

  const draw = () => {
    const words = plain(form.elements.q.value).split(/[\s,]+/).filter(Boolean);
    for (const { element, text } of items) {
      element.hidden = !words.every((word) => text.includes(word));
    }
    for (const group of found.querySelectorAll("[data-group]")) {
      group.hidden = !group.querySelector("[data-item]:not([hidden])");
    }
    const counts = ["method", "board"].map((kind) => {
      const n = found.querySelectorAll(`[data-item=${kind}]:not([hidden])`).length;
      return `${n} ${kind}${n === 1 ? "" : "s"}`;
    });
    found.hidden = !isAlwaysShown && words.length === 0;
    form.querySelector("output").value = found.hidden ? "" : counts.join(", ");
  };

  const readAddress = () => {
    form.elements.q.value = new URLSearchParams(location.hash.slice(1)).get("q") ?? "";
    draw();
  };

  form.addEventListener("input", () => {
    history.replaceState(null, "", `#${new URLSearchParams(new FormData(form))}`);
    draw();
  });
  form.addEventListener("submit", (event) => event.preventDefault());
  window.addEventListener("hashchange", readAddress);
  form.hidden = false;
  readAddress();
}
