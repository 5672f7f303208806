// Names in the project that code outside the store must know, without loading the store.
export const CACHE_FOLDER = ".flowcache";

/** In the cache: the shortcut's lists. They rest on the records too, so any change to those removes them all. */
export const LISTS_FOLDER = "fresh";
