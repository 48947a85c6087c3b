//! Finds a profile's folder, through `profiles.ini`.

use std::collections::{HashMap, HashSet};
use std::io::ErrorKind;
use std::path::{self, Path, PathBuf};
use std::time::SystemTime;

use indexmap::{IndexMap, IndexSet};

use super::{DATABASE, database_image, quoted_list, roots};
use crate::files::databases::with_suffix;
use crate::files::error::{FileError, FileErrorKind};
use crate::files::sqlite_file::Database;
use crate::files::{read, text};

const PROFILES_INI: &str = "profiles.ini";

struct Profile {
    name: String,
    folder: PathBuf,
    is_default: bool,
}

impl Profile {
    fn is_called(&self, name: &str) -> bool {
        self.name == name || self.folder.file_name().is_some_and(|folder| folder == name)
    }

    /// A running Firefox writes to the log, and leaves the database as it is.
    fn last_change(&self) -> Option<SystemTime> {
        let database = self.folder.join(DATABASE);
        let files = [with_suffix(&database, "-wal"), database];
        files.iter().filter_map(|file| file.metadata().ok()?.modified().ok()).max()
    }
}

/// `wanted` is a name or a path. With none, this finds the default profile.
pub(super) fn find(wanted: Option<&str>) -> Result<PathBuf, FileError> {
    let Some(folder) = wanted.and_then(as_path) else {
        return find_in(&roots::of_this_user(), wanted);
    };
    // A folder that may not be read must not pass for one without cookies.
    folder.read_dir().map_err(|error| FileError::from(error).with_path(&folder))?;
    if folder.join(DATABASE).exists() {
        Ok(folder)
    } else if folder.join(PROFILES_INI).exists() {
        find_in(&[folder], None)
    } else {
        let why = "has no cookies.sqlite; give the folder that Firefox shows in about:profiles as \
                   the root directory";
        Err(not_found(&folder, why.to_owned()))
    }
}

fn as_path(profile: &str) -> Option<PathBuf> {
    if !profile.contains(path::is_separator) {
        return None;
    }
    // A shell does not expand a `~` that follows `firefox:`.
    match (Path::new(profile).strip_prefix("~"), roots::home()) {
        (Ok(below_home), Some(home)) => Some(home.join(below_home)),
        _ => Some(profile.into()),
    }
}

fn find_in(roots: &[PathBuf], name: Option<&str>) -> Result<PathBuf, FileError> {
    let mut profiles = Vec::new();
    for root in roots {
        profiles.extend(listed_in(root)?);
    }
    // Firefox makes a spare profile that it never starts.
    profiles.retain(|profile| !matches!(profile.folder.join(DATABASE).try_exists(), Ok(false)));
    let Some(first) = profiles.first() else { return Err(no_profiles(roots)) };

    let has_only_one = profiles.iter().all(|profile| profile.folder == first.folder);
    let candidates = profiles.iter().filter(|profile| match name {
        Some(name) => profile.is_called(name),
        None => profile.is_default || has_only_one,
    });
    if let Some(profile) = candidates.max_by_key(|profile| profile.last_change()) {
        return Ok(profile.folder.clone());
    }
    let missing = match name {
        Some(name) => format!("has no profile {name:?} with cookies"),
        None => "has no default profile with cookies".to_owned(),
    };
    let names: IndexSet<_> = profiles.iter().map(|profile| profile.name.as_str()).collect();
    let why = format!("{missing}; use firefox:NAME with one of {}", quoted_list(names));
    let root = roots.iter().find(|root| first.folder.starts_with(root)).unwrap_or(&roots[0]);
    Err(not_found(root, why))
}

fn listed_in(root: &Path) -> Result<Vec<Profile>, FileError> {
    let path = root.join(PROFILES_INI);
    let ini = read::bytes_if_present(&path).and_then(|bytes| Ok(text::decode(bytes)?));
    let ini = ini.map_err(|error| error.with_path(&path))?;
    let ini = String::from_utf8_lossy(&ini);
    let sections = sections(&ini);

    // Each installation names its own default. `Default=1` is for a Firefox before version 67.
    let mut defaults = HashSet::<&str>::new();
    for (title, keys) in &sections {
        if title.starts_with("Install") {
            defaults.extend(keys.get("Default"));
        }
    }
    let (mut profiles, mut groups) = (Vec::new(), IndexSet::<&str>::new());
    for keys in sections.values() {
        let (Some(name), Some(path)) = (keys.get("Name"), keys.get("Path")) else { continue };
        let is_old_default = defaults.is_empty() && keys.get("Default") == Some(&"1");
        let is_default = defaults.contains(path) || is_old_default;
        profiles.push(Profile { name: (*name).to_owned(), folder: folder(root, path), is_default });
        groups.extend(keys.get("StoreID"));
    }
    for group in groups {
        // Without its group, a profile can still be given by its path.
        profiles.extend(listed_in_group(root, group).unwrap_or_default());
    }
    Ok(profiles)
}

/// The profiles that were made in Firefox's Profiles menu. `profiles.ini` has only the one of them
/// that was used last, and under another name.
fn listed_in_group(root: &Path, store_id: &str) -> Result<Vec<Profile>, FileError> {
    let image = database_image(&root.join("Profile Groups").join(format!("{store_id}.sqlite")))?;
    let database = Database::open(&image)?;
    let mut profiles = Vec::new();
    if let Some(table) = database.table("Profiles")? {
        database.for_each_row(&table, ["name", "path"], |[name, path]| {
            let folder = folder(root, &path.text());
            profiles.push(Profile { name: name.text().into_owned(), folder, is_default: false });
            Ok(())
        })?;
    }
    Ok(profiles)
}

/// `path` may be absolute. A relative one has `/` on Windows too.
fn folder(root: &Path, path: &str) -> PathBuf {
    root.join(path).components().collect()
}

/// Firefox's INI has no quotes, no escapes and no comments after a value.
fn sections(ini: &str) -> IndexMap<&str, HashMap<&str, &str>> {
    let mut sections = IndexMap::<_, HashMap<_, _>>::new();
    let mut title = "";
    for line in ini.lines().map(str::trim) {
        if let Some(rest) = line.strip_prefix('[') {
            title = rest.trim_end_matches(']');
        } else if let Some((key, value)) = line.split_once('=') {
            sections.entry(title).or_default().insert(key.trim(), value.trim());
        }
    }
    sections
}

fn no_profiles(roots: &[PathBuf]) -> FileError {
    let advice = "log in with Firefox first, or give a profile's folder as firefox:PATH";
    let Some((first, others)) = roots.split_first() else {
        let why = format!("cannot be found, since the environment names no home folder; {advice}");
        return not_found(Path::new(PROFILES_INI), why);
    };
    let mut why = "has no Firefox profile with cookies".to_owned();
    if !others.is_empty() {
        let others = quoted_list(others.iter().filter_map(|root| root.to_str()));
        why += &format!(", nor has any of {others}");
    }
    not_found(first, format!("{why}; {advice}"))
}

fn not_found(folder: &Path, why: String) -> FileError {
    FileError::with_message(FileErrorKind::Io(ErrorKind::NotFound), why).with_path(folder)
}
