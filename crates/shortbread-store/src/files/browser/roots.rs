//! The folders where Firefox keeps `profiles.ini`, on each system.

use std::env;
use std::path::PathBuf;

pub(super) fn of_this_user() -> Vec<PathBuf> {
    on_system(env::consts::OS, &folder_in_variable)
}

pub(super) fn home() -> Option<PathBuf> {
    folder_in_variable(if cfg!(windows) { "USERPROFILE" } else { "HOME" })
}

/// An empty or relative value counts as unset, as the XDG specification says.
fn folder_in_variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute())
}

fn on_system(os: &str, variable: &dyn Fn(&str) -> Option<PathBuf>) -> Vec<PathBuf> {
    const STORE: &str = "Packages/Mozilla.Firefox_n80bbvh6b1yt2/LocalCache/Roaming/Mozilla/Firefox";
    let places: &[(&str, &str)] = match os {
        "windows" => &[("APPDATA", "Mozilla/Firefox"), ("LOCALAPPDATA", STORE)],
        "macos" => &[("HOME", "Library/Application Support/Firefox")],
        _ => &[
            ("XDG_CONFIG_HOME", "mozilla/firefox"),
            // Firefox may have been started without that variable.
            ("HOME", ".config/mozilla/firefox"),
            // A first installation before Firefox 147.
            ("HOME", ".mozilla/firefox"),
            ("HOME", "snap/firefox/common/.mozilla/firefox"),
            // Flatpak, new and old.
            ("HOME", ".var/app/org.mozilla.firefox/config/mozilla/firefox"),
            ("HOME", ".var/app/org.mozilla.firefox/.mozilla/firefox"),
        ],
    };
    let mut roots = Vec::new();
    for (name, below) in places {
        if let Some(mut root) = variable(name) {
            root.extend(below.split('/'));
            roots.push(root);
        }
    }
    roots.dedup();
    roots
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_and_macos_have_folders_of_their_own() {
        let roots = |os| on_system(os, &|name| Some(name.into()));
        let store = "LOCALAPPDATA/Packages/Mozilla.Firefox_n80bbvh6b1yt2/LocalCache/Roaming/Mozilla/Firefox";
        assert_eq!(roots("windows"), ["APPDATA/Mozilla/Firefox", store].map(PathBuf::from));
        assert_eq!(roots("macos"), [PathBuf::from("HOME/Library/Application Support/Firefox")]);
    }
}
