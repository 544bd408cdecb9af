//! Reads from the source text which module names what.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// The names that lead from the crate's root to a module or an item.
pub(crate) type Route = Vec<String>;

/// Each file's module, with the routes that it names. Tests, which may use anything, are left out.
pub(crate) struct Imports(pub(crate) BTreeMap<Route, Vec<Route>>);

impl Imports {
    pub(crate) fn of_folder(source: &Path) -> Self {
        let mut files = Vec::new();
        collect(source, "", &mut files);
        Self::of(files.iter().map(|(name, text)| (name.as_str(), text.as_str())))
    }

    /// Takes files' names, from the source folder and without `.rs`, and their texts.
    pub(crate) fn of<'a>(files: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let module_and_routes = |(name, text): (&str, &str)| {
            let module: Route = name.split('/').filter(|&it| it != "mod").map(Into::into).collect();
            let routes = paths_in(text).into_iter().map(|path| from_root(&module, path)).collect();
            (module, routes)
        };
        let is_test =
            |name: &str| name.split('/').any(|it| it.ends_with("tests") || it == "testing");
        Self(files.into_iter().filter(|file| !is_test(file.0)).map(module_and_routes).collect())
    }

    /// The module that defines what `route` names, past any that only pass it on.
    pub(crate) fn home(&self, route: &[String]) -> Route {
        let depth = (0..=route.len()).rfind(|&depth| self.0.contains_key(&route[..depth]));
        let (module, rest) = route.split_at(depth.unwrap_or(0));
        let is_passed_on = |other: &&Route| {
            other.last() == rest.first()
                && other.starts_with(module)
                && self.0.contains_key(other.get(..=module.len()).unwrap_or_default())
        };
        let onward = self.0.get(module).and_then(|routes| routes.iter().find(is_passed_on));
        onward.map_or_else(|| module.to_vec(), |route| self.home(route))
    }
}

fn collect(folder: &Path, prefix: &str, files: &mut Vec<(String, String)>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = format!("{prefix}{}", path.file_stem().unwrap().display());
        if path.is_dir() {
            collect(&path, &format!("{name}/"), files);
        } else if !prefix.is_empty() && path.extension().is_some_and(|ending| ending == "rs") {
            files.push((name, fs::read_to_string(path).unwrap()));
        }
    }
}

/// Every path of a `use`, and every other that starts with `crate` or `super`.
fn paths_in(text: &str) -> Vec<Route> {
    let code = text.lines().take_while(|&line| line != "mod tests {");
    let code: Vec<&str> = code.map(|line| line.split("//").next().unwrap()).collect();
    let mut spaced = code.join(" ").replace("::", " ∷ ");
    for mark in "{}()[]<>,;&|!=*".chars() {
        spaced = spaced.replace(mark, &format!(" {mark} "));
    }
    let words: Vec<&str> = spaced.split_whitespace().collect();
    let (mut rest, mut paths) = (&words[..], Vec::new());
    while !rest.is_empty() {
        rest = match rest {
            ["use", tree @ ..] => read_tree(tree, Vec::new(), &mut paths),
            ["pub", "(", "in", _, after @ ..] => {
                after.split_at(after.iter().take_while(|&&it| it != ")").count()).1
            }
            ["crate" | "super", "∷", ..] => read_tree(rest, Vec::new(), &mut paths),
            _ => &rest[1..],
        };
    }
    paths
}

/// Reads `a::{b, c::d}` into `paths`, and gives the words that follow it.
fn read_tree<'a>(words: &'a [&'a str], mut path: Route, paths: &mut Vec<Route>) -> &'a [&'a str] {
    match words {
        ["{", ..] => {
            let mut rest = words;
            while let ["{" | ",", branch @ ..] = rest {
                rest =
                    if branch[0] == "}" { branch } else { read_tree(branch, path.clone(), paths) };
            }
            &rest[1..]
        }
        [name, "∷", rest @ ..] => {
            path.push((*name).into());
            read_tree(rest, path, paths)
        }
        [name, "as", _, rest @ ..] | [name, rest @ ..] => {
            path.push((*name).into());
            paths.push(path);
            rest
        }
        [] => words,
    }
}

/// Another crate's path comes out as an item of the module itself.
fn from_root(module: &[String], path: Route) -> Route {
    let mut route = module.to_vec();
    for name in path {
        match name.as_str() {
            "crate" => route.clear(),
            "super" => drop(route.pop()),
            "self" => {}
            _ => route.push(name),
        }
    }
    route
}
