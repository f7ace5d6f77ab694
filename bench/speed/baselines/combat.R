# Rscript combat.R INPUTS OUT [plates]: ComBat's levels, as raw doubles.
# The batch is the sheet's plate, or else the platform, and then each sample gets its mean.
arguments <- commandArgs(TRUE)
data.table::setDTthreads(0)
read <- function(name) as.matrix(data.table::fread(file.path(arguments[1], name)), rownames = 1)
if (length(arguments) > 2) {
  level <- sva::ComBat(read("array.tsv"), read.delim(file.path(arguments[1], "samples.tsv"))$plate)
} else {
  rnaseq <- read("rnaseq.tsv")
  array <- read("microarray.tsv")[rownames(rnaseq), ]
  batch <- rep(c("array", "rnaseq"), each = ncol(rnaseq))
  adjusted <- sva::ComBat(cbind(array, rnaseq), batch)
  level <- (adjusted[, batch == "array"] + adjusted[, batch == "rnaseq"]) / 2
}
dir.create(arguments[2], recursive = TRUE)
writeBin(as.vector(level), file.path(arguments[2], "level.bin"))
