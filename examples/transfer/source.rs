//! What there is to send.

use std::fs;
use std::path::Path;

use crate::common::Result;
use crate::messages::Offer;

/// All that a folder holds. Names start below it, and have `/` between their parts.
#[derive(Default)]
pub struct Listing {
    /// Parents come first.
    pub subfolders: Vec<String>,
    pub files: Vec<Offer>,
}

impl Listing {
    /// Fails on what cannot be sent, so that no copy looks whole with something left out.
    pub fn of(root: &Path) -> Result<Self> {
        let mut listing = Self::default();
        listing.add(root, "")?;
        Ok(listing)
    }

    fn add(&mut self, folder: &Path, prefix: &str) -> Result {
        let unreadable = |error| format!("cannot read {folder:?}: {error}");
        let entries: Vec<_> =
            fs::read_dir(folder).and_then(Iterator::collect).map_err(unreadable)?;
        for entry in entries {
            let (path, name) = (entry.path(), entry.file_name());
            let name = name.to_str().ok_or_else(|| format!("the name of {path:?} is not UTF-8"))?;
            let name = format!("{prefix}{name}");
            // This follows no symbolic link, which could lead out of the folder or round in a circle.
            let metadata = entry.metadata().map_err(unreadable)?;
            if metadata.is_dir() {
                self.subfolders.push(name.clone());
                self.add(&path, &format!("{name}/"))?;
            } else if metadata.is_file() {
                self.files.push(Offer { name, len: metadata.len() });
            } else {
                return Err(
                    format!("{path:?} is a link or a special file, so it cannot be sent").into()
                );
            }
        }
        Ok(())
    }
}
