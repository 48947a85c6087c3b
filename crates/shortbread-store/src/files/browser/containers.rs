//! Finds a container's number, in a profile's `containers.json`.

use std::io::ErrorKind;
use std::path::Path;

use serde::Deserialize;

use super::quoted_list;
use crate::files::error::{FileError, FileErrorKind};
use crate::files::formats::firefox::origin_attributes::NO_CONTAINER;
use crate::files::read;

#[derive(Default, Deserialize)]
struct ContainersFile {
    identities: Vec<Container>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Container {
    user_context_id: u32,
    /// False for those that Firefox uses itself.
    #[serde(default)]
    public: bool,
    name: Option<String>,
    /// A built-in container has no name, but `user-context-work` or the older `userContextWork.label`.
    #[serde(alias = "l10nID")]
    l10n_id: Option<String>,
}

impl Container {
    fn name(&self) -> Option<&str> {
        if self.name.is_some() {
            return self.name.as_deref();
        }
        let id = self.l10n_id.as_deref()?;
        id.strip_prefix("user-context-")
            .or(id.trim_end_matches(".label").strip_prefix("userContext"))
    }
}

pub(super) fn id_of(name: Option<&str>, profile: &Path) -> Result<u32, FileError> {
    let Some(name) = name.filter(|&name| name != "none") else { return Ok(NO_CONTAINER) };
    let path = profile.join("containers.json");
    find(name, &path).map_err(|error| error.with_path(&path))
}

fn find(wanted: &str, path: &Path) -> Result<u32, FileError> {
    let (content, mut file) = (read::bytes_if_present(path)?, ContainersFile::default());
    if !content.is_empty() {
        // serde's own message may quote the file.
        let why = "is not Firefox's list of containers";
        file = serde_json::from_slice(&content)
            .map_err(|_| FileError::with_message(FileErrorKind::InvalidJson, why))?;
    }
    let mut named = Vec::new();
    for container in file.identities.iter().filter(|container| container.public) {
        named.extend(container.name().map(|name| (name, container.user_context_id)));
    }
    let exact = named.iter().find(|(name, _)| *name == wanted);
    let in_any_case = named.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted));
    if let Some(&(_, id)) = exact.or(in_any_case) {
        return Ok(id);
    }
    let names = quoted_list(named.iter().map(|&(name, _)| name).chain(["none"]));
    let why = format!("has no container {wanted:?}; use one of {names}");
    Err(FileError::with_message(FileErrorKind::Io(ErrorKind::NotFound), why))
}
