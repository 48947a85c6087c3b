//! The sites that a load is limited to.

use indexmap::IndexSet;
use shortbread_core::Jar;
use shortbread_core::bridge::files::{SuffixKind, suffix_kind};
use shortbread_core::bridge::stores::site_of_domain;

use super::error::{FileError, FileErrorKind};

/// Each is a registrable domain, or a host that has none.
pub(crate) struct Sites(IndexSet<String>);

/// The caller's names, in a form that can go to another thread.
pub(crate) fn owned(names: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    names.into_iter().map(|name| name.as_ref().to_owned()).collect()
}

impl Sites {
    pub(super) fn new(names: &[String], jar: &Jar) -> Result<Sites, FileError> {
        if names.is_empty() {
            return Err(invalid("the list of sites is empty"));
        }
        let mut sites = IndexSet::new();
        for (number, name) in (1..).zip(names) {
            // The name is not quoted, since a URL may have a password in it.
            let Some(site) = site_of_domain(jar, name) else {
                return Err(invalid(&format!("site {number} of the list is no host or URL")));
            };
            if suffix_kind(jar, &site) == Some(SuffixKind::Registry) {
                return Err(invalid(&format!("{site} is a public suffix, and not a site")));
            }
            sites.insert(site);
        }
        Ok(Sites(sites))
    }

    /// The site that `host` is in, if it is one of these.
    pub(super) fn site_of(&self, host: &str, jar: &Jar) -> Option<&str> {
        self.0.get(&site_of_domain(jar, host)?).map(String::as_str)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }
}

fn invalid(problem: &str) -> FileError {
    let why = format!("was not loaded, because {problem}; name a site such as example.com");
    FileError::with_message(FileErrorKind::NoHost, why)
}
