//! Walks a table's [b-tree]. No page is read twice, so a forged file takes linear time.
//!
//! [b-tree]: https://www.sqlite.org/fileformat2.html#b_tree_pages

use std::borrow::Cow;

use super::{Damaged, Database, HEADER_BYTES, SCHEMA_PAGE, number, take, take_varint};

const INTERIOR_PAGE: u8 = 5;
const LEAF_PAGE: u8 = 13;

pub(super) struct Scan<'a> {
    database: &'a Database<'a>,
    /// The pages still to read, with the next one last.
    pages: Vec<(usize, &'a [u8])>,
    /// The rest of the current leaf, with the next cell last.
    cells: Vec<&'a [u8]>,
    visited: Vec<bool>,
    /// Cells that overlap could otherwise yield many times the file's size.
    bytes_left: u64,
}

impl<'a> Scan<'a> {
    pub(super) fn new(database: &'a Database<'a>, root_page: usize) -> Result<Scan<'a>, Damaged> {
        let mut scan = Scan {
            database,
            pages: Vec::new(),
            cells: Vec::new(),
            visited: vec![false; database.page_count()],
            bytes_left: database.image.len() as u64,
        };
        scan.push_page(root_page)?;
        Ok(scan)
    }

    pub(super) fn next_record(&mut self) -> Result<Option<Cow<'a, [u8]>>, Damaged> {
        loop {
            if let Some(cell) = self.cells.pop() {
                return self.record_in(cell).map(Some);
            }
            let Some((page_number, page)) = self.pages.pop() else { return Ok(None) };
            let start = if page_number == SCHEMA_PAGE { HEADER_BYTES } else { 0 };
            self.read_page(page, &page[start..])?;
        }
    }

    fn read_page(&mut self, page: &'a [u8], header: &[u8]) -> Result<(), Damaged> {
        let is_leaf = match header[0] {
            LEAF_PAGE => true,
            INTERIOR_PAGE => false,
            _ => return Err(Damaged),
        };
        if !is_leaf {
            self.push_page(number(header, 8, 4)?)?;
        }
        let offsets = if is_leaf { &header[8..] } else { &header[12..] };
        for index in (0..number(header, 3, 2)?).rev() {
            let cell = page.get(number(offsets, 2 * index, 2)?..).ok_or(Damaged)?;
            if is_leaf {
                self.cells.push(cell);
            } else {
                self.push_page(number(cell, 0, 4)?)?;
            }
        }
        Ok(())
    }

    /// A long record goes on in a chain of overflow pages.
    fn record_in(&mut self, mut cell: &'a [u8]) -> Result<Cow<'a, [u8]>, Damaged> {
        let size = take_varint(&mut cell)?;
        let _row_id = take_varint(&mut cell)?;
        self.bytes_left = self.bytes_left.checked_sub(size).ok_or(Damaged)?;
        let size = size as usize;
        let mut record = Cow::Borrowed(take(&mut cell, self.bytes_in_cell(size) as u64)?);
        let mut link = cell;
        while record.len() < size {
            link = self.visit(number(link, 0, 4)?)?;
            let (content, missing) = (&link[4..], size - record.len());
            record.to_mut().extend_from_slice(&content[..missing.min(content.len())]);
        }
        Ok(record)
    }

    /// How much of a record of this size is on the leaf, by the format's rule.
    fn bytes_in_cell(&self, size: usize) -> usize {
        let usable = self.database.usable_bytes;
        let (least, most) = ((usable - 12) * 32 / 255 - 23, usable - 35);
        if size <= most {
            return size;
        }
        let with_full_overflow_pages = least + (size - least) % (usable - 4);
        if with_full_overflow_pages <= most { with_full_overflow_pages } else { least }
    }

    fn push_page(&mut self, page_number: usize) -> Result<(), Damaged> {
        let page = self.visit(page_number)?;
        self.pages.push((page_number, page));
        Ok(())
    }

    fn visit(&mut self, page_number: usize) -> Result<&'a [u8], Damaged> {
        let page = self.database.page(page_number)?;
        if std::mem::replace(&mut self.visited[page_number - 1], true) {
            return Err(Damaged);
        }
        Ok(page)
    }
}
