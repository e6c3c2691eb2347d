/* What libpdhg exports for librdsolve alone. It is no part of the interface and may change in any version, so it has a
   prefix that says so and keeps it apart from a host's names, and a symbol version that ties the two libraries. */
#pragma once

#define FFTCreate                PDHGPrivateFFTCreate
#define FFTDestroy               PDHGPrivateFFTDestroy
#define FFTCheckPlans            PDHGPrivateFFTCheckPlans
#define FFTDoubtPlans            PDHGPrivateFFTDoubtPlans
#define FFTGetComm               PDHGPrivateFFTGetComm
#define FFTGetFields             PDHGPrivateFFTGetFields
#define FFTGetSize               PDHGPrivateFFTGetSize
#define FFTIsComplex             PDHGPrivateFFTIsComplex
#define FFTGetWeight             PDHGPrivateFFTGetWeight
#define FFTGetAngles             PDHGPrivateFFTGetAngles
#define FFTProject               PDHGPrivateFFTProject
#define FFTAllocate              PDHGPrivateFFTAllocate
#define FFTFree                  PDHGPrivateFFTFree
#define FFTForward               PDHGPrivateFFTForward
#define FFTBackward              PDHGPrivateFFTBackward
#define FFTFilter                PDHGPrivateFFTFilter
#define FFTSymbolCreate          PDHGPrivateFFTSymbolCreate
#define FFTSymbolDestroy         PDHGPrivateFFTSymbolDestroy
#define FFTSymbolBegin           PDHGPrivateFFTSymbolBegin
#define FFTSymbolEntry           PDHGPrivateFFTSymbolEntry
#define FFTSymbolInvert          PDHGPrivateFFTSymbolInvert
#define FFTSymbolSolve           PDHGPrivateFFTSymbolSolve
#define FFTSymbolSolutionNorms   PDHGPrivateFFTSymbolSolutionNorms
#define FFTSymbolAttach          PDHGPrivateFFTSymbolAttach
#define FFTVecDuplicate          PDHGPrivateFFTVecDuplicate
#define FFTStampOf               PDHGPrivateFFTStampOf
#define FFTTwinCreate            PDHGPrivateFFTTwinCreate
#define FFTTwinExists            PDHGPrivateFFTTwinExists
#define FFTTwinRead              PDHGPrivateFFTTwinRead
#define FFTTwinCopy              PDHGPrivateFFTTwinCopy
#define FFTTwinWrite             PDHGPrivateFFTTwinWrite
#define FFTTwinSync              PDHGPrivateFFTTwinSync
#define FFTTwinAssure            PDHGPrivateFFTTwinAssure
#define FFTTwinHandOn            PDHGPrivateFFTTwinHandOn
#define FFTTwinKeep              PDHGPrivateFFTTwinKeep
#define FFTSymbolSolveToSpectrum PDHGPrivateFFTSymbolSolveToSpectrum
#define FFTSymbolSolvePart       PDHGPrivateFFTSymbolSolvePart
#define FFTBlocksCreate          PDHGPrivateFFTBlocksCreate
#define FFTBlocksDestroy         PDHGPrivateFFTBlocksDestroy
#define FFTBlocksFill            PDHGPrivateFFTBlocksFill
#define FFTBlocksEntry           PDHGPrivateFFTBlocksEntry
#define FFTBlocksFactor          PDHGPrivateFFTBlocksFactor
#define FFTBlocksSolve           PDHGPrivateFFTBlocksSolve
#define FFTSymbolBeginSparse     PDHGPrivateFFTSymbolBeginSparse
