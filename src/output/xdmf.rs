//! `snapshots.xdmf`, through which ParaView and VisIt read the snapshots as a time series.
//!
//! Readers disagree on the axis order of other mesh types, so these are `2DRectMesh` with `VXVY`
//! and `3DRectMesh` with `VXVYVZ`. A moment's name is only letters, digits and _, so nothing needs escaping.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::folder::Folder;
use super::results::SERIES_FILE as FILE;
use super::snapshot;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::problem::grid::AXIS_NAMES;
use crate::text;

const HEAD: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
  <Domain>
    <Grid Name="snapshots" GridType="Collection" CollectionType="Temporal">
"#;
const TAIL: &str = "    </Grid>\n  </Domain>\n</Xdmf>\n";

/// Opens a processing instruction, whose content readers pass over. It starts at a multiple of its
/// eight bytes, so that it lies in one sector and a write replaces all of it or none.
const SPARE: &str = "<?spare ";
/// libxml2 refuses an instruction of 10 MB.
const MOST_ROOM: usize = 4 << 20;

/// Writes the file whole.
pub fn write(folder: &Folder, grids: &str) -> Result<()> {
    folder.write(FILE, whole(grids))
}

/// The text of a file with these entries.
pub fn whole(grids: &str) -> String {
    [HEAD, grids, TAIL].concat()
}

/// The file of a run that is still going. It has spare room, in which a snapshot is added without
/// writing the others again, and it is valid at every moment.
pub struct GrowingSeries {
    file: File,
    /// Where the instruction that hides the room starts, and where its content ends.
    start: usize,
    end: usize,
}

/// `grids`, and then the start of the spare room.
fn before_room(grids: &str) -> String {
    let padding = grids.len().next_multiple_of(SPARE.len()) - grids.len();
    [grids, &" ".repeat(padding), SPARE].concat()
}

impl GrowingSeries {
    /// Writes the file whole, with room for as much again.
    pub fn create(folder: &Folder, grids: &str) -> Result<Self> {
        let (used, room) = (before_room(&[HEAD, grids].concat()), grids.len().min(MOST_ROOM));
        folder.write(FILE, [&used, &" ".repeat(room), "?>\n", TAIL].concat())?;
        let path = folder.file(FILE);
        let file = File::options().write(true).open(&path);
        let file = file.map_err(|cause| Error::writing(&path, cause))?;
        Ok(Self { file, start: used.len() - SPARE.len(), end: used.len() + room })
    }

    /// Returns whether there was room. The grids are written where they are hidden, and then shown.
    pub fn append(&mut self, folder: &Folder, grids: &str) -> Result<bool> {
        let (added, hidden) = (before_room(grids), self.start + SPARE.len());
        if hidden + added.len() > self.end {
            return Ok(false);
        }
        let write = || {
            self.file.write_all_at(added.as_bytes(), hidden as u64)?;
            self.file.sync_data()?;
            self.file.write_all_at(&[b' '; SPARE.len()], self.start as u64)
        };
        write().map_err(|cause| Error::writing(&folder.file(FILE), cause))?;
        self.start += added.len();
        Ok(true)
    }
}

/// The entries for the snapshots in these files, with their steps and times. Only two and three dimensions have any.
pub fn grids(case: &Case, snapshots: impl Iterator<Item = (String, u64, f64)>) -> Option<String> {
    let problem = &case.problem;
    let dimension = problem.grid.dimension();
    let geometry = [None, Some("VXVY"), Some("VXVYVZ"), None][dimension - 1]?;
    let nodes = &problem.grid.nodes()[..dimension];
    let shape = text::join(nodes.iter().rev(), " ");
    let grid = |(file, step, time): (String, u64, f64)| {
        let data = |shape: &str, name: &str| {
            format!(
                r#"<DataItem Dimensions="{shape}" NumberType="Float" Precision="8" Format="HDF">{file}:/{name}</DataItem>"#
            )
        };
        let axis = |(count, name): (&usize, &str)| {
            format!("          {}\n", data(&count.to_string(), name))
        };
        let attribute = |(path, _): (String, _)| {
            let (item, name) = (data(&shape, &path), snapshot::label(&path));
            format!(
                "        <Attribute Name=\"{name}\" AttributeType=\"Scalar\" Center=\"Node\">\n          {item}\n        </Attribute>\n"
            )
        };
        let axes: String = nodes.iter().zip(AXIS_NAMES).map(axis).collect();
        let attributes: String = snapshot::fields(case).into_iter().map(attribute).collect();
        format!(
            r#"      <Grid Name="step {step}" GridType="Uniform">
        <Time Value="{time:?}"/>
        <Topology TopologyType="{dimension}DRectMesh" Dimensions="{shape}"/>
        <Geometry GeometryType="{geometry}">
{axes}        </Geometry>
{attributes}      </Grid>
"#
        )
    };
    Some(snapshots.map(grid).collect::<String>()).filter(|grids| !grids.is_empty())
}
