"""Scripts that check mlorbit against independent calculations: python -m validation.NAME"""
