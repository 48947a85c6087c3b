//! Cookie files into and out of a stored jar. File work runs on tokio's blocking pool.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::path::Path;
use std::time::SystemTime;

use futures_util::{StreamExt, stream};
use shortbread_core::{Cookie, internal};

use super::jar::SITES_AT_ONCE;
use super::{StoredJar, StoredJarError};
use crate::files::read::{self, Rows};
use crate::files::write;
use crate::{FileError, LoadReport, Position, SaveOptions, SaveReport};

impl StoredJar {
    /// See [`CookieFiles::load`](crate::CookieFiles::load).
    pub async fn load(&self, path: impl AsRef<Path>) -> Result<LoadReport, StoredJarError> {
        let path = path.as_ref().to_owned();
        self.import(move |now| read::from_path(&path, now)).await
    }

    /// See [`CookieFiles::load_from`](crate::CookieFiles::load_from).
    pub async fn load_from(
        &self,
        reader: impl Read + Send + 'static,
    ) -> Result<LoadReport, StoredJarError> {
        self.import(move |now| read::from_reader(reader, now)).await
    }

    /// See [`CookieFiles::save`](crate::CookieFiles::save).
    pub async fn save(
        &self,
        path: impl AsRef<Path>,
        options: impl Into<SaveOptions>,
    ) -> Result<SaveReport, StoredJarError> {
        let (path, options) = (path.as_ref().to_owned(), options.into());
        let cookies = self.cookies().await?;
        Ok(blocking(move || write::to_path(cookies, &path, options)).await?)
    }

    /// See [`CookieFiles::save_to`](crate::CookieFiles::save_to). The writer comes back with the
    /// report.
    pub async fn save_to<W: Write + Send + 'static>(
        &self,
        mut writer: W,
        options: impl Into<SaveOptions>,
    ) -> Result<(W, SaveReport), StoredJarError> {
        let options = options.into();
        let cookies = self.cookies().await?;
        let save =
            move || write::to_writer(cookies, &mut writer, options).map(|report| (writer, report));
        Ok(blocking(save).await?)
    }

    async fn import(
        &self,
        read: impl FnOnce(SystemTime) -> Result<Rows, FileError> + Send + 'static,
    ) -> Result<LoadReport, StoredJarError> {
        let rules = self.rules().clone();
        let (sites, mut report) = blocking(move || {
            let Rows { cookies, mut report } = read(internal::now(&rules))?;
            let mut sites = HashMap::<String, Vec<(Position, Cookie)>>::new();
            for (position, cookie) in cookies {
                match internal::site_of_cookie(&rules, &cookie) {
                    Ok(site) => sites.entry(site).or_default().push((position, cookie)),
                    Err(refusal) => report.inserted(position, Err(refusal)),
                }
            }
            Ok((sites, report))
        })
        .await?;
        let import_site = |(site, rows): (String, Vec<(Position, Cookie)>)| {
            self.update(site, move |jar| {
                rows.iter()
                    .map(|(at, cookie)| (*at, internal::insert(jar, cookie)))
                    .collect::<Vec<_>>()
            })
        };
        let mut imported = stream::iter(sites).map(import_site).buffer_unordered(SITES_AT_ONCE);
        while let Some(rows) = imported.next().await {
            rows?.into_iter().for_each(|(position, result)| report.inserted(position, result));
        }
        Ok(report.sorted())
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, FileError> + Send + 'static,
) -> Result<T, FileError> {
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other)?
}
