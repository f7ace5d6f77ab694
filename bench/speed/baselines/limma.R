# Rscript limma.R LEVELS SHEET OUT [subjects]: a moderated t of the group, given age. LEVELS has raw doubles, sample
# by sample. With the last word, the subjects are blocks.
suppressMessages(library(limma))
arguments <- commandArgs(TRUE)
sheet <- read.delim(arguments[2])
levels <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
dim(levels) <- c(length(levels) / nrow(sheet), nrow(sheet))
design <- model.matrix(~ age + group, sheet)
block <- correlation <- NULL
if (length(arguments) > 3) {
  block <- sheet$subject
  correlation <- duplicateCorrelation(levels, design, block = block)$consensus.correlation
}
fit <- eBayes(lmFit(levels, design, block = block, correlation = correlation), trend = TRUE)
dir.create(dirname(arguments[3]), recursive = TRUE)
write.table(topTable(fit, "grouptreated", Inf, sort.by = "none"), arguments[3], sep = "\t", row.names = FALSE)
