// The shortest labels that tell series apart.
import {metricText, seriesName} from './promql.js';

/** @typedef {Object<string, string>} Labels */

// Hashes and UUIDs tell series apart, but tell a reader nothing.
const opaque = /[0-9a-f]{32,}|[0-9a-f]{8}(?:[-_][0-9a-f]{4}){3}[-_][0-9a-f]{12}/g;
const keptOfOpaque = 8;
// Beyond so many series times their different sets of labels, all show the same labels, which is quicker to work out.
const mostWork = 20_000;

/** @type {(labels: Labels, name: string) => string} */
const valueOf = (labels, name) => (Object.hasOwn(labels, name) ? labels[name] : '');

/** @type {(all: Labels[], names: string[]) => Map<string, Labels[]>} */
const groupsBy = (all, names) => Map.groupBy(all, labels => JSON.stringify(names.map(name => valueOf(labels, name))));

/** @type {(all: Labels[]) => string[]} */
function varyingNames(all) {
  const names = new Set(all.flatMap(Object.keys));
  return [...names].filter(name => all.some(labels => valueOf(labels, name) !== valueOf(all[0], name))).sort();
}

/**
 * Returns a short choice of the names that tells as many series apart as all of them do.
 * @param {Labels[]} all
 * @param {string[]} names
 */
function fewest(all, names) {
  const lengths = new Map(names.map(name => [name, all.reduce((sum, labels) => sum + name.length + valueOf(labels, name).length + 5, 0)]));
  const lengthOf = choice => choice.reduce((sum, name) => sum + lengths.get(name), 0);
  const groups = groupsBy(all, names).size;
  const suffices = choice => groupsBy(all, choice).size === groups;
  let kept = names;
  for (const name of names.toSorted((a, b) => lengths.get(b) - lengths.get(a))) {
    const others = kept.filter(other => other !== name);
    if (suffices(others)) kept = others;
  }
  // One long label can be shorter than the several that have taken its place.
  return names.map(name => [name]).reduce((best, choice) => (lengthOf(choice) < lengthOf(best) && suffices(choice) ? choice : best), kept);
}

/**
 * Returns for each series those of the names that it needs. A node's series may need their instance, where a pod's do not.
 * @param {Labels[]} all
 * @param {string[]} names
 * @returns {Map<Labels, string[]>}
 */
function neededOf(all, names) {
  const needed = new Map(all.map(labels => [labels, names.filter(name => valueOf(labels, name) !== '')]));
  const shapes = [...Map.groupBy(all, labels => JSON.stringify(needed.get(labels))).values()];
  for (const shape of shapes.length > 1 && shapes.length * all.length <= mostWork ? shapes : []) {
    // A name can go if the others, taken as a selector, select no more series without it.
    const selected = chosen => {
      const groups = groupsBy(all, chosen);
      return [...groupsBy(shape, chosen).keys()].reduce((sum, key) => sum + groups.get(key).length, 0);
    };
    let kept = needed.get(shape[0]);
    const [series, groups] = [selected(kept), groupsBy(shape, kept).size];
    for (const name of kept.toSorted((a, b) => groupsBy(shape, [a]).size - groupsBy(shape, [b]).size)) {
      const others = kept.filter(other => other !== name);
      if (name !== '__name__' && others.length > 0 && groupsBy(shape, others).size === groups && selected(others) === series) kept = others;
    }
    for (const labels of shape) needed.set(labels, kept);
  }
  return needed;
}

/**
 * Writes some labels of a series. One that has none of them shows the first as empty.
 * @param {Labels} labels
 * @param {string[]} names
 */
function nameBy(labels, names) {
  const own = names.filter(name => valueOf(labels, name) !== '');
  const shown = own.length > 0 ? own : names.slice(0, 1);
  return seriesName(Object.fromEntries(shown.map(name => [name, valueOf(labels, name)])));
}

/**
 * Returns a name for each series, and the labels that they all share. A single series without a metric's name gets ''.
 * @param {Labels[]} all
 * @returns {{names: string[], shared: string}}
 */
export function shortNames(all) {
  if (all.length === 1) {
    const {__name__: metric, ...others} = all[0];
    const rest = Object.keys(others).length > 0 ? seriesName(others) : '';
    const isShort = rest.length <= 60;
    return isShort && rest ? {names: [seriesName(all[0])], shared: ''} : {names: [metric ? metricText(metric) : ''], shared: rest};
  }
  const varying = varyingNames(all);
  const telling = fewest(all, varying.filter(name => all.every(labels => valueOf(labels, name).search(opaque) < 0)));
  // Other labels may tell two metrics apart by chance, but they do not say which is which.
  const readable = varying.filter(name => name === '__name__' || telling.includes(name));
  const needed = neededOf(all, readable);
  const nameOf = new Map();
  // Only the series that readable labels leave alike get others.
  for (const alike of groupsBy(all, readable).values()) {
    const chosenNames = [...needed.get(alike[0]), ...fewest(alike, varyingNames(alike))];
    const names = chosenNames.length > 0 ? chosenNames : readable;
    const whole = alike.map(labels => nameBy(labels, names));
    const abridged = whole.map(name => name.replace(opaque, id => `${id.slice(0, keptOfOpaque)}…`));
    const chosen = new Set(abridged).size === alike.length ? abridged : whole;
    alike.forEach((labels, i) => nameOf.set(labels, chosen[i]));
  }
  const shared = Object.entries(all[0] ?? {}).filter(([name]) => !varying.includes(name));
  return {names: all.map(labels => nameOf.get(labels)), shared: shared.length > 0 ? seriesName(Object.fromEntries(shared)) : ''};
}
