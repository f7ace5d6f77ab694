# Tests pairs of groups by limma. The arguments are the folder of batch_peers.py and the method.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
method <- arguments[2]
library(limma)
values <- as.matrix(read.table("values.txt"))
sheet <- read.delim("sheet.tsv", colClasses = "character")
pairs <- read.delim("pairs.tsv", colClasses = "character")

design <- model.matrix(~ 0 + group, sheet)
block <- correlation <- NULL
if (method == "combat") {
  values <- sva::ComBat(values, sheet$batch, mod = model.matrix(~group, sheet))
} else if (method == "one_step") {
  design <- model.matrix(~ 0 + group + batch, sheet)
  if (anyDuplicated(sheet$sample)) {
    block <- sheet$sample
    # One correlation serves all genes, so a hundred of them are enough to find it.
    some <- round(seq(1, nrow(values), length.out = 100))
    correlation <- duplicateCorrelation(values[some, ], design, block = block)$consensus.correlation
  }
}
fit <- lmFit(values, design, block = block, correlation = correlation)
contrasts <- makeContrasts(contrasts = paste0("group", pairs$first, "-group", pairs$second), levels = design)
write.table(eBayes(contrasts.fit(fit, contrasts))$p.value, "p.txt", row.names = FALSE, col.names = FALSE)
