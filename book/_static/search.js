// Rank the book's passages for a query: definitions first, then the best of each section.
// The glossary's definition leads, unless the query is written as code.
(() => {
  const query = (new URLSearchParams(location.search).get("q") ?? "").trim();
  for (const box of document.querySelectorAll("input[name=q]")) box.value = query;
  const wordsOf = (text) => text.toLowerCase().replace(/['’]s\b/g, "").match(/[\p{L}\p{N}]+/gu) ?? [];
  // The book lists its functions without "sl.", and spells "standardised" with an s.
  const asked = wordsOf(query.replace(/^sl\.(\w+\.)*/, "")).join(" ").replace(/(?<=[a-z]{4}i)z(?=e|ation|ing)/g, "s");
  if (!asked) return;

  // A term goes by its name and by the abbreviation in its brackets.
  const namesOf = (heading) => [heading, ...heading.split(/[(),.]| (?:model|estimator)$/)].map((name) => wordsOf(name).join(" "));
  const singular = (words) => words.replace(/(?<=\p{L}{3})s\b/gu, "");
  const isAsked = (name) => singular(name) === singular(asked);
  const phrase = wordPattern([singular(asked)]);
  const each = wordsOf(singular(asked)).map((word) => wordPattern([word]));
  const count = (pattern, text) => text.match(pattern)?.length ?? 0;

  const best = new Map();
  for (const [page, title, passages] of PAGES) {
    const isGlossary = page.endsWith("/glossary");
    for (const [anchor, heading, text, bold, defines] of passages) {
      const whole = defines ? `${heading} ${text}` : text;
      if (!each.every((word) => count(word, whole))) continue;
      let score = 1 + Math.min(count(phrase, whole), 3) + (page.includes("/chapters/") ? 3 : 0);
      if (count(phrase, heading)) score += defines ? 20 : 5;
      if (count(phrase, bold)) score += bold.split("; ").flatMap(namesOf).some(isAsked) ? 50 : 8;
      if (defines && namesOf(heading).some(isAsked)) score += isGlossary === /^sl\.|_/.test(query) ? 100 : 200;
      const key = `${page} ${heading}`;
      if (score > (best.get(key)?.score ?? 0)) best.set(key, { score, page, title, anchor, heading, text });
    }
  }

  const found = [...best.values()].sort((a, b) => b.score - a.score);
  const MOST = 60;
  document.getElementById("search-count").textContent = found.length
    ? `Sections that mention “${query}”: ${found.length}${found.length > MOST ? `. These are the first ${MOST}` : ""}.`
    : `Nothing mentions “${query}”. Try fewer words, or the glossary.`;
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  for (const { page, title, anchor, heading, text } of found.slice(0, MOST)) {
    const href = `${page}.html?mark=${encodeURIComponent(singular(asked))}#${anchor}`;
    const start = text.lastIndexOf(" ", Math.max(text.search(each[0]) - 100, 0)) + 1;
    const cut = text.slice(start).match(/^.{0,260}\S*/s)[0];
    const excerpt = make("p", { textContent: `${start ? "… " : ""}${cut}${start + cut.length < text.length ? " …" : ""}` });
    markWords(excerpt, wordsOf(singular(asked)));
    const item = make("li");
    item.append(make("a", { href, textContent: heading }), make("small", { textContent: heading === title ? "" : title }), excerpt);
    document.getElementById("found").append(item);
  }
})();
