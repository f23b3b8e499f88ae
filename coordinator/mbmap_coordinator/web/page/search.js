// Finds things as operators type them: "SR 91", "sr91 euclid" and "SR-91 EB" all find SR-91 east at Euclid St.

const DIRECTIONS = { n: "north", e: "east", s: "south", w: "west" };

function wordsOf(text) {
  const plain = text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  return (plain.match(/\p{L}+|\p{N}+/gu) ?? []).map((word) => (/^([nesw]b|(north|east|south|west)bound)$/.test(word) ? DIRECTIONS[word[0]] : word));
}

/** The items that have every typed word, in any order, or else the typed text in their id. */
export function search(items, typed, textsOf) {
  const wanted = wordsOf(typed);
  const part = typed.trim().toLowerCase();
  const known = items.map((item) => ({ item, words: wordsOf(textsOf(item).flat(Infinity).filter(Boolean).join(" ")) }));
  // I-5 is not I-55, unless there is no I-5: then it may still be being typed.
  const isWhole = (word, own) => (/\p{N}/u.test(word) ? own === word : own.startsWith(word));
  const tests = [
    ({ item }) => item.id.toLowerCase() === part,
    ({ words }) => wanted.length && wanted.every((word) => words.some((own) => isWhole(word, own))),
    ({ item, words }) => item.id.toLowerCase().includes(part) || (wanted.length && wanted.every((word) => words.some((own) => own.startsWith(word)))),
  ];
  const [named, exact, loose] = tests.map((test) => known.filter(test));
  return [...new Set([...named, ...(exact.length ? exact : loose)])].map(({ item }) => item);
}
