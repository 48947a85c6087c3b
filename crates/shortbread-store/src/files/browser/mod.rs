//! Loads a Firefox profile by name: finds it (`profiles`), and reads its `session` file and its
//! database. Nothing is written or locked.

mod containers;
mod name;
mod profiles;
mod roots;
mod session;

use std::path::Path;

use shortbread_core::Jar;

pub use name::{Browser, ParseBrowserError};

use super::error::FileError;
use super::formats::firefox;
use super::read;
use super::rows::{Contents, Rows};
use super::sites::Sites;
use super::sqlite_file::wal;

const DATABASE: &str = "cookies.sqlite";

/// Only the clock and the settings of `jar` are used.
pub(crate) fn read(browser: &Browser, jar: &Jar, sites: &[String]) -> Result<Contents, FileError> {
    let profile = profiles::find(browser.profile.as_deref())?;
    let sites = Sites::new(sites, jar).map_err(|error| error.with_path(&profile))?;
    let container = containers::id_of(browser.container.as_deref(), &profile)?;
    let mut rows = Rows::new(jar, None)?.only_for(&sites);

    // The session file lags behind the database, so a cookie in both takes the database's value.
    session::read(&profile, container, &mut rows).map_err(|error| error.with_path(&profile))?;
    let database = profile.join(DATABASE);
    database_image(&database)
        .and_then(|image| firefox::read_image(&image, container, &mut rows))
        .map_err(|error| error.with_path(&database))?;

    rows.report.profile = Some(profile);
    Ok(rows.finish())
}

/// A database with what its log holds, if it has a log.
fn database_image(path: &Path) -> Result<Vec<u8>, FileError> {
    match wal::snapshot(path)? {
        Some(image) => Ok(image),
        None => read::bytes_at(path),
    }
}

/// Names for an error's message, quoted so that none can act on a terminal.
fn quoted_list<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<_> = names.into_iter().map(|name| format!("{name:?}")).collect();
    names.join(", ")
}
