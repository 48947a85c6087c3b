//! Loads and saves a stored jar's cookie files. File I/O runs on tokio's blocking pool.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::path::Path;

use futures_util::{StreamExt, stream};
use shortbread_core::bridge::files::public_suffixes;
use shortbread_core::bridge::stores as bridge;
use shortbread_core::{Cookie, Jar, Refusal, StoreError};
use url::Url;

use super::whole_jar::SITES_AT_ONCE;
use super::{StoredJar, StoredJarError};
use crate::files::read::{self, Contents, FoundCookie};
use crate::files::{sites, write};
use crate::{FileError, LoadReport, Position, SaveOptions, SaveReport};

/// More than a site holds by default, so that a real one is loaded in one atomic step.
const ROWS_AT_ONCE: usize = 4000;

/// A row's position, and the cookies that inserting it evicted.
type Inserted = (Position, Result<Vec<Cookie>, Refusal>);

impl StoredJar {
    /// See [`CookieFiles::load`](crate::CookieFiles::load).
    pub async fn load(&self, path: impl AsRef<Path>) -> Result<LoadReport, StoredJarError> {
        let path = path.as_ref().to_owned();
        self.import(move |settings| read::from_path(&path, settings, None)).await
    }

    /// See [`CookieFiles::load_from`](crate::CookieFiles::load_from).
    pub async fn load_from(
        &self,
        reader: impl Read + Send + 'static,
    ) -> Result<LoadReport, StoredJarError> {
        self.import(move |settings| read::from_reader(reader, settings, None)).await
    }

    /// See [`CookieFiles::load_for`](crate::CookieFiles::load_for).
    pub async fn load_for(
        &self,
        path: impl AsRef<Path>,
        url: &Url,
    ) -> Result<LoadReport, StoredJarError> {
        let (path, url) = (path.as_ref().to_owned(), url.clone());
        self.import(move |settings| read::from_path(&path, settings, Some(&url))).await
    }

    /// See [`CookieFiles::load_from_for`](crate::CookieFiles::load_from_for).
    pub async fn load_from_for(
        &self,
        reader: impl Read + Send + 'static,
        url: &Url,
    ) -> Result<LoadReport, StoredJarError> {
        let url = url.clone();
        self.import(move |settings| read::from_reader(reader, settings, Some(&url))).await
    }

    /// See [`CookieFiles::load_sites`](crate::CookieFiles::load_sites).
    pub async fn load_sites(
        &self,
        path: impl AsRef<Path>,
        sites: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<LoadReport, StoredJarError> {
        let (path, sites) = (path.as_ref().to_owned(), sites::owned(sites));
        self.import(move |settings| read::sites_from_path(&path, settings, &sites)).await
    }

    /// See [`CookieFiles::load_browser`](crate::CookieFiles::load_browser).
    #[cfg(feature = "firefox")]
    pub async fn load_browser(
        &self,
        browser: &crate::Browser,
        sites: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<LoadReport, StoredJarError> {
        let (browser, sites) = (browser.clone(), sites::owned(sites));
        self.import(move |settings| crate::files::browser::read(&browser, settings, &sites)).await
    }

    /// See [`CookieFiles::save`](crate::CookieFiles::save). A site whose record cannot be read is
    /// left out, and named in [`SaveReport::unreadable_sites`].
    pub async fn save(
        &self,
        path: impl AsRef<Path>,
        options: impl Into<SaveOptions>,
    ) -> Result<SaveReport, StoredJarError> {
        let (save, options) = (write::PendingSave::start(path.as_ref()), options.into());
        let (cookies, unreadable_sites) = self.readable_cookies().await?;
        let suffixes = public_suffixes(self.empty_jar());
        let mut report = blocking(move || save.finish(&cookies, &suffixes, options)).await?;
        report.unreadable_sites = unreadable_sites;
        Ok(report)
    }

    /// See [`CookieFiles::save_to`](crate::CookieFiles::save_to). The writer comes back with the
    /// report.
    pub async fn save_to<W: Write + Send + 'static>(
        &self,
        mut writer: W,
        options: impl Into<SaveOptions>,
    ) -> Result<(W, SaveReport), StoredJarError> {
        let options = options.into();
        let (cookies, unreadable_sites) = self.readable_cookies().await?;
        let suffixes = public_suffixes(self.empty_jar());
        let save = move || {
            write::to_writer(&cookies, &suffixes, &mut writer, options)
                .map(|report| (writer, report))
        };
        let (writer, mut report) = blocking(save).await?;
        report.unreadable_sites = unreadable_sites;
        Ok((writer, report))
    }

    async fn import(
        &self,
        read: impl FnOnce(&Jar) -> Result<Contents, FileError> + Send + 'static,
    ) -> Result<LoadReport, StoredJarError> {
        let settings = self.empty_jar().clone();
        let (sites, mut report) = blocking(move || {
            let Contents { cookies, mut report } = read(&settings)?;
            let mut sites = HashMap::<String, Vec<FoundCookie>>::new();
            for found in cookies {
                match bridge::site_of_cookie(&settings, &found.cookie) {
                    Ok(site) => sites.entry(site).or_default().push(found),
                    Err(refusal) => report.inserted(found.position, Err(refusal)),
                }
            }
            Ok((sites, report))
        })
        .await?;
        let import_site = |(site, rows)| self.import_site(site, rows);
        let mut imported = stream::iter(sites).map(import_site).buffer_unordered(SITES_AT_ONCE);
        while let Some(rows) = imported.next().await {
            rows?.into_iter().for_each(|(position, result)| report.inserted(position, result));
        }
        Ok(report.sorted())
    }

    /// Inserts the rows in chunks, so that a large file cannot block the runtime's thread.
    async fn import_site(
        &self,
        site: String,
        rows: Vec<FoundCookie>,
    ) -> Result<Vec<Inserted>, StoreError> {
        let (mut rest, mut inserted, mut held) = (&rows[..], Vec::new(), 0);
        while !rest.is_empty() {
            // Each chunk rewrites the site, so smaller chunks would take quadratic time.
            let (chunk, after) = rest.split_at(ROWS_AT_ONCE.max(held).min(rest.len()));
            let insert = |jar: &Jar| {
                let results = chunk.iter().map(|found| (found.position, found.insert_into(jar)));
                (results.collect::<Vec<_>>(), jar.len())
            };
            let (results, len) = self.update(site.as_str(), insert).await?;
            inserted.extend(results);
            (rest, held) = (after, len);
            tokio::task::yield_now().await;
        }
        Ok(inserted)
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, FileError> + Send + 'static,
) -> Result<T, FileError> {
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other)?
}
