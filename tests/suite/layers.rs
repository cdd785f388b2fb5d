//! The layers of `src/` import only from those beneath them.

use std::path::{Path, PathBuf};

/// From the bottom up.
const LAYERS: [&str; 12] =
    ["codec", "index", "column", "array", "file", "store", "table", "sort", "live", "sql", "convert", "cli"];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

#[test]
fn no_import_runs_upward() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for folder in src
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir() && !path.ends_with("bin"))
    {
        let level =
            LAYERS.iter().position(|layer| folder.ends_with(layer)).unwrap_or_else(|| panic!("{folder:?} is no layer"));
        let mut above = Vec::from_iter(
            LAYERS[level + 1..].iter().flat_map(|layer| [format!("crate::{layer}::"), format!("crate::{layer};")]),
        );
        above.extend(LAYERS[level + 1..].contains(&"sql").then(|| "datafusion".to_owned()));
        for file in sources(&folder) {
            let text = std::fs::read_to_string(&file).unwrap();
            for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
                assert!(
                    !above.iter().any(|path| line.contains(path))
                        && !line
                            .split_once("use crate::{")
                            .is_some_and(|(_, names)| LAYERS.iter().any(|layer| names.contains(layer))),
                    "{file:?}: {line}"
                );
            }
        }
    }
}
